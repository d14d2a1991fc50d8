// A graph that keeps its shape from one step to the next: each node stays near where it was.

import { type SimulationNodeDatum, forceCollide, forceLink, forceManyBody, forceSimulation, forceX, forceY } from "d3-force";

import type { Graph } from "./api";
import { set, svg } from "./dom";

interface Point { x: number; y: number }

interface Node extends SimulationNodeDatum, Point {
  x: number;
  y: number;
  /** Where it is drawn, on its way to `x` and `y`. */
  shown: Point;
  width: number;
  height: number;
  element: SVGGElement;
}

interface Link { source: Node; target: Node; bend: number; element: SVGGElement }

const CHARACTER = 9.1;
const still = matchMedia("(prefers-reduced-motion: reduce)");

const between = (a: Point, b: Point, part: number): Point => ({ x: a.x + (b.x - a.x) * part, y: a.y + (b.y - a.y) * part });

/** Where a line from the middle of `node` to `towards` leaves its box. */
function rim({ shown, width, height }: Node, towards: Point): Point {
  const reach = Math.max(Math.abs(towards.x - shown.x) / (width / 2 + 3), Math.abs(towards.y - shown.y) / (height / 2 + 3), 1);
  return between(shown, towards, 1 / reach);
}

export class Picture {
  private readonly layers = { links: svg("g"), nodes: svg("g"), token: svg("g", { class: "token" }) };
  private readonly root: SVGSVGElement;
  private nodes = new Map<string, Node>();
  private links: Link[] = [];
  private pairs = new Set<string>();
  /** Where each node has been, so that going back puts it there again. */
  private readonly places = new Map<string, Point>();
  private box = [0, 0, 0, 0];
  private frame = 0;

  constructor(private readonly parent: HTMLElement, private readonly distance: number) {
    const arrow = { id: `${parent.id}-arrow`, viewBox: "0 0 10 10", refX: 9, refY: 5, markerWidth: 11, markerHeight: 11, markerUnits: "userSpaceOnUse", orient: "auto" };
    const marker = svg("marker", arrow, svg("path", { d: "M0 0L10 5L0 10z" }));
    this.root = svg("svg", { role: "img", "aria-label": parent.id }, marker, ...Object.values(this.layers));
    parent.append(this.root);
  }

  forget(): void {
    this.nodes.clear();
    this.places.clear();
    this.pairs.clear();
  }

  light(ids: string[]): void {
    for (const [id, node] of this.nodes) node.element.classList.toggle("lit", ids.includes(id));
  }

  /** Shows `graph`, after `message` has travelled along the nodes of `route`. */
  show(graph: Graph, milliseconds: number, route: string[] = [], message = ""): void {
    const old = this.nodes;
    const first = old.size === 0;
    const near = route.flatMap((id) => old.get(id) ?? [])[0];
    this.nodes = new Map(graph.nodes.map((node, index) => [node.id, this.node(node, index, old.get(node.id), near)]));
    const changed = this.connect(graph, first) || this.nodes.size !== old.size || graph.nodes.some(({ id }) => !old.has(id));
    if (changed) this.arrange(first, old);
    this.layers.nodes.replaceChildren(...[...this.nodes.values()].map((node) => node.element));
    this.layers.links.replaceChildren(...this.links.map((link) => link.element));
    const stops = route.flatMap((id) => this.nodes.get(id)?.shown ?? old.get(id)?.shown ?? []);
    this.animate(first || still.matches ? 0 : milliseconds, stops, message);
  }

  private node({ id, label, kind, title }: Graph["nodes"][number], index: number, old?: Node, near?: Point): Node {
    const [height, padding] = kind.startsWith("channel") ? [24, 14] : [38, 24];
    const width = Math.max(height, [...label].length * CHARACTER + padding);
    const shape = { x: -width / 2, y: -height / 2, width, height, rx: kind === "process" ? 7 : height / 2 };
    const element = svg("g", { class: `node ${kind}`, "data-id": id }, svg("rect", shape), svg("text", {}, label), svg("title", {}, title ?? label));
    // A spiral by the golden angle, so that no two start on one spot.
    const radius = near ? 40 : 45 * Math.sqrt(index);
    const { x, y } = old ?? this.places.get(id) ?? { x: (near?.x ?? 0) + radius * Math.cos(2.4 * index), y: (near?.y ?? 0) + radius * Math.sin(2.4 * index) };
    const node: Node = { x, y, fx: old?.fx, fy: old?.fy, shown: old?.shown ?? { x, y }, width, height, element };
    element.onpointerdown = (event) => element.setPointerCapture(event.pointerId);
    element.onpointermove = (event) => {
      if (!element.hasPointerCapture(event.pointerId)) return;
      const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(this.root.getScreenCTM()?.inverse());
      Object.assign(node, { x, y, fx: x, fy: y, shown: { x, y } });
      this.draw();
    };
    return node;
  }

  /** Makes the links, and says whether they join other nodes than before. */
  private connect(graph: Graph, first: boolean): boolean {
    const pair = (link: Graph["links"][number]) => [link.source, link.target].sort().join(" ");
    const counts = new Map<string, number>();
    for (const link of graph.links) counts.set(pair(link), (counts.get(pair(link)) ?? 0) + 1);
    const left = new Map(counts);
    this.links = graph.links.flatMap((link) => {
      const [source, target] = [this.nodes.get(link.source), this.nodes.get(link.target)];
      if (!source || !target) return [];
      // Links between the same two nodes bow apart.
      const index = (left.get(pair(link)) ?? 1) - 1;
      left.set(pair(link), index);
      const spread = index - ((counts.get(pair(link)) ?? 1) - 1) / 2;
      const bend = source === target ? index : link.source < link.target ? spread : -spread;
      const fresh = !first && !this.pairs.has(pair(link));
      const line = svg("path", link.arrow ? { "marker-end": `url(#${this.parent.id}-arrow)` } : {});
      const attributes = { class: `link ${link.kind}${fresh ? " fresh" : ""}`, "data-ends": pair(link) };
      return { source, target, bend, element: svg("g", attributes, line, svg("text", {}, link.label ?? "")) };
    });
    const changed = counts.size !== this.pairs.size || [...counts.keys()].some((key) => !this.pairs.has(key));
    this.pairs = new Set(counts.keys());
    return changed;
  }

  private arrange(first: boolean, old: Map<string, Node>): void {
    const nodes = [...this.nodes.values()];
    const anchors = new Map([...this.nodes].filter(([id]) => old.has(id) || this.places.has(id)).map(([, node]) => [node, { x: node.x, y: node.y }]));
    const wide = Math.min(2.5, Math.max(0.6, this.parent.clientWidth / this.parent.clientHeight || 1.4));
    const pull = (towards: number) => (node: Node) => (anchors.has(node) ? 0.25 : towards);
    // A large graph is packed closely, so that its labels stay large enough to read.
    const distance = this.distance * Math.min(1, 20 / nodes.length);
    forceSimulation(nodes)
      .force("links", forceLink<Node, Link>(this.links.filter((link) => link.source !== link.target)).distance(distance))
      .force("apart", forceManyBody().strength(-5.5 * distance).distanceMax(first ? Infinity : 1.5 * distance))
      .force("room", forceCollide<Node>((node) => node.width / 2 + 12))
      .force("x", forceX<Node>((node) => anchors.get(node)?.x ?? 0).strength(pull(0.07 / wide)))
      .force("y", forceY<Node>((node) => anchors.get(node)?.y ?? 0).strength(pull(0.07 * wide)))
      .stop()
      .tick(300);
    if (this.places.size > 10_000) this.places.clear();
    for (const [id, { x, y }] of this.nodes) this.places.set(id, { x, y });
  }

  /** The box around all nodes. A small graph is not blown up beyond half as large again. */
  private bounds(): number[] {
    const nodes = [...this.nodes.values()];
    const span = (centre: (node: Node) => number, size: (node: Node) => number, least: number) => {
      const low = Math.min(0, ...nodes.map((node) => centre(node) - size(node) / 2));
      const high = Math.max(0, ...nodes.map((node) => centre(node) + size(node) / 2));
      const length = Math.max(high - low, least / 1.5);
      return [(low + high - length) / 2, length] as const;
    };
    const margin = this.links.some((link) => link.source === link.target) ? 130 : 40;
    const [x, width] = span((node) => node.x, (node) => node.width + 40, this.parent.clientWidth);
    const [y, height] = span((node) => node.y, (node) => node.height + margin, this.parent.clientHeight);
    return [x, y, width, height];
  }

  private animate(milliseconds: number, stops: Point[], message: string): void {
    cancelAnimationFrame(this.frame);
    const starts = new Map([...this.nodes.values()].map((node) => [node, { ...node.shown }]));
    const [from, to, began] = [this.box, this.bounds(), performance.now()];
    const tick = () => {
      const part = milliseconds ? Math.min(1, (performance.now() - began) / milliseconds) : 1;
      const eased = part * part * (3 - 2 * part);
      for (const [node, start] of starts) Object.assign(node.shown, between(start, node, eased));
      this.box = to.map((end, index) => end + ((from[index] ?? end) - end) * (1 - eased));
      const along = eased * (stops.length - 1);
      const [here, next] = stops.slice(Math.floor(along));
      const at = here && next && between(here, next, along % 1);
      this.layers.token.replaceChildren(...(at ? [svg("circle", { cx: at.x, cy: at.y, r: 8 }), svg("text", { x: at.x, y: at.y - 22 }, message)] : []));
      this.draw();
      if (part < 1) this.frame = requestAnimationFrame(tick);
    };
    tick();
  }

  private draw(): void {
    set(this.root, { viewBox: this.box.join(" ") });
    for (const { element, shown } of this.nodes.values()) set(element, { transform: `translate(${shown.x} ${shown.y})` });
    for (const { source, target, bend, element } of this.links) {
      const [path, label] = element.children as unknown as [Element, Element];
      const [a, b] = [source.shown, target.shown];
      if (source === target) {
        const [top, height] = [a.y - source.height / 2 - 2, 45 + 25 * bend];
        set(path, { d: `M${a.x - 8} ${top}c-30 ${-height} 46 ${-height} 16 0` });
        set(label, { x: a.x, y: top - 0.75 * height - 8 });
        continue;
      }
      const bow = (48 * bend) / (Math.hypot(b.x - a.x, b.y - a.y) || 1);
      const control = { x: (a.x + b.x) / 2 - (b.y - a.y) * bow, y: (a.y + b.y) / 2 + (b.x - a.x) * bow };
      const [start, end] = [rim(source, control), rim(target, control)];
      set(path, { d: `M${start.x} ${start.y}Q${control.x} ${control.y} ${end.x} ${end.y}` });
      set(label, { ...between(between(start, end, 0.5), control, 0.5) });
    }
  }
}
