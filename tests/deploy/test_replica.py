import pytest

from deploy.replica import first_label

PTR = bytes.fromhex("000c 0001 00000258 0020")


@pytest.mark.parametrize("owner", [b"\xc0\x0c", b"\x013\x010\x0218\x03172\x07in-addr\x04arpa\0"])
@pytest.mark.parametrize("name", [b"my_app_peer_12", b"my_app-peer-12"])
def test_both_versions_of_compose_lead_to_one_directory(owner, name):
    record = owner + PTR + bytes([len(name)]) + name + b"\x0emy_app_default\0"
    assert first_label(record) == "my-app-peer-12"


def test_no_answer_is_no_name():
    with pytest.raises(OSError, match="no name"):
        first_label(b"")
