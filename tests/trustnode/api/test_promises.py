"""What earlier releases promised in /openapi.json, which programs were written against."""

from tests.trustnode.api.served import DESCRIPTION

OPERATIONS = """
accept blocked blocklist choose findBlocks findEntries findEvents findRatings findSubjects friends
health history identify importRatings invite listEntries listNames listPins listSubscriptions
listVouches listWatched metrics models openapi page pageFile peers pin putEntry rank ratings
readiness recordHonest removeEntry removeName report retract revoke setName standing status
subscribe tellOfWatched timeline trust unblock unpin unsubscribe unvouch vouch
"""
SCHEMAS = """
Accusation Accuser Block BlockRows Candidates Choice Entry EntryRows Error Event EventRows
Explanation Friend History Import Imported Invited KnownSubject Model NewEntry NewSubscription
OwnRating Parameter PastRating Peer Period Posted Question RaterHistory Rating RatingRows Receipt
Refused Retracted Retraction Ruling Run Sighting Standing Status Step SubjectRows Subscription
Suspect Topic Trust Unblocked Vouches WatchedClient Witness
"""


def test_a_generated_client_keeps_its_names():
    operations = [one for path in DESCRIPTION["paths"].values() for one in path.values()]
    assert set(OPERATIONS.split()) <= {one["operationId"] for one in operations}
    assert set(SCHEMAS.split()) <= DESCRIPTION["components"]["schemas"].keys()


def test_an_answer_with_one_key_names_it():
    answer = DESCRIPTION["paths"]["/v1/accept"]["post"]["responses"]["200"]
    schema = answer["content"]["application/json"]["schema"]
    assert schema["required"] == list(schema["properties"]) == ["accepted"]


async def test_a_change_of_a_list_answers_with_all_entries_unless_it_is_brief(api):
    async def targets(*request):
        return sorted(entry["target"] for entry in await api.ok(*request))

    api.node.allow("a")
    assert await targets("POST", "/v1/lists", {"list": "deny", "target": "b"}) == ["a", "b"]
    assert await targets("POST", "/v1/lists?brief=true", {"list": "deny", "target": "c"}) == ["c"]
    assert await targets("DELETE", "/v1/lists?target=b") == ["a", "c"]
    assert await targets("DELETE", "/v1/lists?target=c&brief=true") == []
    assert await targets("GET", "/v1/lists") == ["a"]


async def test_true_and_false_are_scores_and_an_empty_filter_is_none(api):
    for score in (True, False):
        await api.ok("POST", "/v1/report", {"subject": "shop", "score": score})
    found = await api.ok("GET", "/v1/overview/ratings?only=&find=")
    assert [row["score"] for row in found["rows"]] == [0, 1]
