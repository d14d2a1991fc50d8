// What the page and `workbench/src/view/` say to each other.

export interface Program { name: string; text: string }
export interface Problem { from: number; to: number; line: number; severity: "error" | "warning"; message: string }
export interface Tree { label: string; children: Tree[] }

export interface Graph {
  nodes: { id: string; label: string; kind: string; title?: string }[];
  links: { source: string; target: string; kind: string; label?: string; arrow: boolean }[];
}

export interface Snapshot {
  step: number;
  time: number;
  status: string;
  bad: boolean;
  running: boolean;
  state: string;
  moves: { text: string; lines: number[]; nodes: string[]; ask: string | null }[];
  more: number;
  channels: { name: string; type: string; inputs: number; outputs: number }[];
  spaces: [string, string[]][];
  trace: [number, string][];
  output: string[];
  last: { text: string; lines: number[]; route: string[]; message: string };
  network: Graph;
  summarised: boolean;
}

interface Replies {
  start: { programs: Program[]; entry: string; arguments: string };
  load: { problems: Problem[]; entries: { name: string; parameters: number }[]; entry: string; snapshot: Snapshot | null };
  command: { lines: string[]; snapshot: Snapshot };
  replay: { snapshot: Snapshot };
  save: { text: string };
  space: { graph: Graph; current: string | null };
  tree: { tree: Tree };
}

const token = new URLSearchParams(location.search).get("token") ?? "";
let latest: Promise<unknown> = Promise.resolve();

/** Requests are made one at a time, so replies come in order. A refusal is thrown as an `Error`. */
export function ask<A extends keyof Replies>(action: A, details: object = {}): Promise<Replies[A]> {
  const send = async () => {
    const request = { method: "POST", body: JSON.stringify({ action, ...details }) };
    const response = await fetch(`api?token=${token}`, request).catch(() => {
      throw new Error("pivm view is no longer running");
    });
    if (!response.ok) throw new Error(await response.text());
    return (await response.json()) as Replies[A];
  };
  const reply = latest.then(send, send);
  latest = reply;
  return reply;
}
