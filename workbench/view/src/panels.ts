// The lists and tables around the picture.

import type { Snapshot, Tree } from "./api";
import { byId, html } from "./dom";

type Move = Snapshot["moves"][number];

export interface Handlers {
  take(number: number): void;
  back(steps: number): void;
  /** The pointer or the focus is on a move, or on none. */
  consider(move?: Move): void;
}

function row(number: number, text: string, act: () => void): HTMLButtonElement {
  const button = html("button", {}, html("b", {}, String(number)), text);
  button.onclick = act;
  return button;
}

const note = (text: string) => html("li", { class: "empty" }, text);

function waiting({ inputs, outputs }: Snapshot["channels"][number]): string {
  const count = (number: number, kind: string) => (number ? [`${number} ${kind}${number > 1 ? "s" : ""}`] : []);
  return [...count(inputs, "input"), ...count(outputs, "output")].join(", ");
}

export function showPanels(snapshot: Snapshot, handlers: Handlers): void {
  const moves = snapshot.moves.map((move, index) => {
    const button = row(index + 1, move.text, () => handlers.take(index + 1));
    button.onmouseenter = button.onfocus = () => handlers.consider(move);
    button.onmouseleave = button.onblur = () => handlers.consider();
    return html("li", {}, button);
  });
  const focused = byId("moves").contains(document.activeElement);
  byId("moves").replaceChildren(...moves, ...(snapshot.more ? [note(`and ${snapshot.more} more`)] : moves.length ? [] : [note("none")]));
  if (focused) byId("moves").querySelector("button")?.focus();

  const cells = snapshot.channels.map((channel) => [channel.name, channel.type, waiting(channel)]);
  const rows = (cells.length ? cells : [["", "none"]]).map((texts) => html("tr", {}, ...texts.filter(Boolean).map((text) => html("td", {}, text))));
  byId("channels").replaceChildren(...rows);
  const tuples = snapshot.spaces.flatMap(([space, tuples]) => tuples.map((tuple) => `${space} :: ${tuple}`));
  byId("tuples").replaceChildren(...(tuples.length ? [html("h2", {}, "Tuple spaces"), html("pre", {}, tuples.join("\n"))] : []));

  byId("state").textContent = snapshot.state;
  byId("trace").replaceChildren(...snapshot.trace.map(([step, text]) => html("li", {}, row(step, text, () => handlers.back(snapshot.step - step)))));
  byId("output").textContent = snapshot.output.join("\n");
  for (const panel of [byId("trace"), byId("output")]) panel.scrollTop = panel.scrollHeight;

  const time = snapshot.time ? `, ${snapshot.time} ms` : "";
  byId("status").textContent = `Step ${snapshot.step}${time}: ${snapshot.status}`;
  byId("status").classList.toggle("bad", snapshot.bad);
  byId("caption").textContent = snapshot.last.text;
  for (const id of ["restart", "back"]) byId<HTMLButtonElement>(id).disabled = snapshot.step === 0;
  for (const id of ["play", "step", "over"]) byId<HTMLButtonElement>(id).disabled = !snapshot.running;
}

/** A branch is made when it is opened, so a large tree costs nothing. */
export function branch({ label, children }: Tree, depth = 0): HTMLElement {
  if (children.length === 0) return html("p", {}, label);
  const details = html("details", {}, html("summary", {}, label));
  const fill = () => details.childElementCount === 1 && details.append(...children.map((child) => branch(child, depth + 1)));
  details.ontoggle = fill;
  details.open = depth < 4 && children.length < 50;
  if (details.open) fill();
  return details;
}

export function showLegend(panel: string, summarised: boolean): void {
  const keys = [["send", "→ ready to send"], ["receive", "→ ready to receive"], ["holds", "┄ knows"]] as const;
  const legend = keys.map(([kind, text]) => html("span", { class: kind }, text));
  byId("legend").replaceChildren(...(panel === "network" ? [summarised ? "grouped by name" : "", ...legend] : []));
}
