// The BitTorrent clients that are watched, by this node or by a `trustnode watch` of their own.

import { call } from "./api.js";
import { card } from "./card.js";
import { sum } from "./charts.js";
import { clientButtons, KINDS, showHindrance } from "./clients.js";
import { $, count, cut, date, h, joined, number, plain, rows, sentence } from "./dom.js";
import { noteProgress } from "./start.js";
import { showTile } from "./tiles.js";

const read = () => Promise.all([call("GET", "watched"), call("GET", "clients")]);

export const showWatched = card($("#watched"), read, ([reports, { clients: settings, cannot_add: hindrance }]) => {
  const byUrl = new Map(reports.map((report) => [report.url, report]));
  for (const setting of settings) {
    const report = byUrl.get(setting.url) ?? { kind: setting.kind, url: setting.url, limits: [], starting: true };
    byUrl.set(setting.url, { ...report, setting });
  }
  const clients = [...byUrl.values()];
  showHindrance(hindrance);
  noteProgress({ clients: clients.length > 0 });
  const shown = clients.map((one) => ({ ...one, seen_at: (one.silent || one.stopped) && one.seen_at }));
  rows($("#watched .rows"), shown, client);
  $("#watched .none").hidden = clients.length > 0;
  const up = clients.filter(isUp);
  const peers = sum(up, "peers");
  const down = clients.filter((one) => !isUp(one) || one.dry_run).length;
  if (!clients.length) showTile("watched", "0", "none attached yet");
  else if (down) showTile("watched", number(clients.length), `${number(down)} not protected`, true);
  else showTile("watched", number(up.length), `with ${count(peers, "peer")}`);
});

const isUp = ({ starting, silent, stopped, problem }) => !(starting || silent || stopped || problem);

function state({ starting, stopped, silent, problem, dry_run: dryRun }) {
  if (starting) return h("span.tag", "starting");
  if (stopped) return h("span.tag", "stopped");
  if (silent) return h("span.tag.warn", "silent");
  if (problem) return h("span.tag.bad", "problem");
  return dryRun ? h("span.tag.warn", "dry run") : h("span.tag.good", "watching");
}

function client(one) {
  const { kind, version, url, torrents, peers, bans, problem, limits, seen_at: seenAt, setting } = one;
  return h(
    "li.client",
    h("div.spread", h("strong", KINDS[kind], " ", version && h("span.faint", cut(version, 24))), state(one)),
    h("div.entry", h("span.faint.grow", cut(url, 80)), setting && clientButtons(setting)),
    isUp(one) && h("div", joined([count(torrents, "torrent"), count(peers, "peer"), count(bans, "ban")])),
    isUp(one) && one.dry_run && h("div.faint", "It only tells what it would do."),
    seenAt && h("div", `Its watcher last called on ${date(seenAt, "short")}.`),
    problem && h("p.notice.bad", plain(problem)),
    limits.length > 0 && h("ul.limits.faint", limits.map((limit) => h("li", plain(limit)))),
    setting?.cannot_remove && h("div.faint", plain(sentence(setting.cannot_remove))),
  );
}
