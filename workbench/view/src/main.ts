// Joins the editor, the pictures and the panels to the stepper.

import { type Program, type Snapshot, ask } from "./api";
import { byId, html } from "./dom";
import { Editor } from "./editor";
import { branch, showLegend, showPanels } from "./panels";
import { Picture } from "./picture";

const examples = byId<HTMLSelectElement>("examples");
const entry = byId<HTMLSelectElement>("entry");
const parameters = byId<HTMLInputElement>("arguments");
const commandLine = byId<HTMLInputElement>("command");
const network = new Picture(byId("network"), 85);
const space = new Picture(byId("space"), 130);

let programs: Program[] = [];
let now: Snapshot | undefined;
let playing = false;
let playTimer = 0;
let editTimer = 0;

const editor = new Editor(byId("editor"), () => {
  const program = programs[examples.selectedIndex];
  if (program) program.text = editor.text;
  clearTimeout(editTimer);
  editTimer = window.setTimeout(() => load(), 300);
});

/** Milliseconds for one step. */
const pace = () => 2000 / 2 ** byId<HTMLInputElement>("speed").valueAsNumber;

function say(text: string, bad = false): void {
  byId("reply").textContent = text;
  byId("reply").classList.toggle("bad", bad);
}

function refuse(error: Error): void {
  play(false);
  say(error.message, true);
}

function show(snapshot: Snapshot): void {
  const { route, message, lines } = snapshot.last;
  const onward = snapshot.step === (now?.step ?? 0) + 1;
  now = snapshot;
  network.show(snapshot.network, 0.8 * pace(), onward ? route : [], message);
  const consider = (move?: Snapshot["moves"][number]) => {
    network.light(move?.nodes ?? route);
    editor.point(move?.lines ?? lines);
  };
  showPanels(snapshot, { take, consider, back: (steps) => void command(`back ${steps}`) });
  consider();
  showTabs();
}

function showTabs(): void {
  showLegend(byId("space").hidden ? "network" : "space", now?.summarised ?? false);
  if (!byId("space").hidden) {
    const drawn = ask("space").then(({ graph, current }) => {
      space.show(graph, 0);
      space.light(current ? [current] : []);
    });
    drawn.catch((error: Error) => {
      space.show({ nodes: [], links: [] }, 0);
      byId("caption").textContent = error.message;
    });
  }
}

function showTree(): void {
  if (byId("tree").hidden) return;
  ask("tree").then(({ tree }) => branch(tree), (error: Error) => error.message).then((tree) => byId("tree").replaceChildren(tree));
}

async function command(line: string): Promise<boolean> {
  const done = ask("command", { line }).then(({ lines, snapshot }) => {
    say(lines.join("\n"));
    show(snapshot);
  });
  return done.then(() => true, (error: Error) => (refuse(error), false));
}

/** A move that needs a message is put on the command line, to be filled in. */
function take(number: number): void {
  const channel = now?.moves[number - 1]?.ask;
  if (!channel) return void command(String(number));
  commandLine.value = `send ${channel}()`;
  commandLine.focus();
  commandLine.setSelectionRange(commandLine.value.length - 1, commandLine.value.length - 1);
}

function play(on: boolean): void {
  playing = on;
  clearTimeout(playTimer);
  byId("play").textContent = on ? "Pause" : "Play";
  if (!on) return;
  void command("random").then(() => {
    if (!now?.running) play(false);
    else if (playing) playTimer = window.setTimeout(() => play(true), pace());
  });
}

/** Compiles the source, and starts it again if it has no error. If `resume`, a run of the same source is kept. */
function load(resume = false): void {
  play(false);
  const request = { name: examples.value, text: editor.text, entry: entry.value, arguments: parameters.value, resume };
  const loaded = ask("load", request).then((reply) => {
    if (request.text !== editor.text) return;
    editor.report(reply.problems);
    const errors = reply.problems.filter((problem) => problem.severity === "error");
    byId("problem").textContent = errors.map(({ line, message }) => (line ? `Line ${line}: ${message}` : message)).join("\n");
    byId("problem").hidden = errors.length === 0;
    if (reply.entries.length > 0) {
      entry.replaceChildren(...reply.entries.map(({ name }) => new Option(name, name, false, name === reply.entry)));
      parameters.hidden = !reply.entries.find(({ name }) => name === reply.entry)?.parameters;
    }
    if (!reply.snapshot) return;
    for (const picture of [network, space]) picture.forget();
    say("");
    show(reply.snapshot);
    showTree();
  });
  loaded.catch(refuse);
}

function open(name: string, words: string | undefined, resume: boolean): void {
  const program = programs[examples.selectedIndex];
  if (!program) return;
  document.title = `${program.name} – pivm`;
  entry.replaceChildren(new Option(name));
  parameters.value = words ?? /^\/\/ args: (.*)$/m.exec(program.text)?.[1] ?? "";
  editor.open(program);
  load(resume);
}

const commands = { restart: "restart", back: "back", step: "random", over: "run" };
for (const [id, line] of Object.entries(commands)) byId(id).onclick = () => (play(false), command(line));
byId("play").onclick = () => play(!playing);
examples.onchange = () => open("", undefined, false);
entry.onchange = parameters.onchange = () => load();

byId("talk").onsubmit = (event) => {
  event.preventDefault();
  void command(commandLine.value).then((done) => done && (commandLine.value = ""));
};

byId("save").onclick = () => {
  const saved = ask("save").then(({ text }) => {
    html("a", { href: `data:text/plain;charset=utf-8,${encodeURIComponent(text)}`, download: "steps.trace" }).click();
  });
  saved.catch(refuse);
};
const traceFile = byId<HTMLInputElement>("trace-file");
byId("load").onclick = () => traceFile.click();
traceFile.onchange = () => {
  const replayed = traceFile.files?.[0]?.text().then((text) => ask("replay", { text }));
  replayed?.then(({ snapshot }) => show(snapshot), refuse).finally(() => (traceFile.value = ""));
};

byId("theme").onclick = () => {
  const { style } = document.documentElement;
  const dark = style.colorScheme ? style.colorScheme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  style.colorScheme = dark ? "light" : "dark";
};

for (const list of document.querySelectorAll("[role=tablist]")) {
  const tabs = [...list.querySelectorAll<HTMLElement>("[role=tab]")];
  for (const chosen of tabs) {
    chosen.onclick = () => {
      for (const tab of tabs) {
        tab.ariaSelected = String(tab === chosen);
        byId(tab.dataset.panel ?? "").hidden = tab !== chosen;
      }
      if (now) show(now);
      showTree();
    };
  }
}

const buttons: Record<string, string> = { ArrowRight: "step", ArrowLeft: "back", Home: "restart", p: "play", o: "over" };
document.onkeydown = (event) => {
  const target = event.target as HTMLElement;
  if (event.key === "Escape") return target.blur();
  if (event.ctrlKey || event.metaKey || event.altKey || target.closest("input, select, .cm-editor")) return;
  const button = buttons[event.key];
  if (button) byId(button).click();
  else if (/^[1-9]$/.test(event.key)) take(Number(event.key));
  else if (event.key === "/") commandLine.focus();
  else return;
  event.preventDefault();
};

ask("start").then((start) => {
  programs = start.programs;
  examples.replaceChildren(...programs.map(({ name }) => new Option(name)));
  open(start.entry, start.arguments || undefined, true);
}, refuse);
