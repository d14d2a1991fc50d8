// The source: highlighting for every notation, errors, and the lines that a step is on.

import { defaultKeymap, history, historyKeymap } from "@codemirror/commands";
import { StreamLanguage, bracketMatching, syntaxHighlighting } from "@codemirror/language";
import { lintGutter, setDiagnostics } from "@codemirror/lint";
import { EditorState, StateEffect, StateField } from "@codemirror/state";
import { Decoration, type DecorationSet, EditorView, keymap, lineNumbers } from "@codemirror/view";
import { classHighlighter } from "@lezer/highlight";

import type { Problem, Program } from "./api";

const KEYWORDS = {
  pi: "after alias as catch channel const daemon else event extern false fn if import in let match new proc pub raise run tau then true try type",
  other: "agent set tau tao use if then else and or xor true false nil in out read eval newloc self new",
};

function language(name: string) {
  const pi = /\.pi$/i.test(name);
  const keywords = new Set(KEYWORDS[pi ? "pi" : "other"].split(" "));
  const comment = pi ? /\/\/.*/ : /\.klaim$/i.test(name) ? /#.*/ : /[*#].*/;
  return StreamLanguage.define<{ depth: number; inLongString: boolean }>({
    startState: () => ({ depth: 0, inLongString: false }),
    token(stream, state) {
      if (state.inLongString || (pi && state.depth === 0 && stream.match('"""'))) {
        state.inLongString = !stream.match(/(?:[^\\]|\\.)*?"{3,}/);
        if (state.inLongString) stream.skipToEnd();
        return "string";
      }
      if (pi && stream.match("/*")) state.depth++;
      else if (state.depth > 0 && stream.match("*/")) state.depth--;
      else if (state.depth > 0) stream.next();
      else if (!stream.match(comment)) {
        if (stream.match(/"(?:[^"\\]|\\.)*"?/)) return "string";
        if (stream.match(/\d[\w]*(?:\.\d+)?/)) return "number";
        if (stream.match(/\p{Lu}[\p{L}\d_']*/u)) return "typeName";
        if (stream.match(/[\p{L}_][\p{L}\d_']*/u)) return keywords.has(stream.current()) ? "keyword" : null;
        if (stream.match("|>")) return "operator";
        return /[!?|+*;'$@]/.test(stream.next() ?? "") ? "operator" : null;
      }
      return "comment";
    },
  });
}

const mark = StateEffect.define<number[]>();
const acted = Decoration.line({ class: "acted" });
const marks = StateField.define<DecorationSet>({
  create: () => Decoration.none,
  update(old, { effects, state, docChanged }) {
    const lines = effects.find((effect) => effect.is(mark))?.value;
    if (!lines) return docChanged ? Decoration.none : old;
    const there = [...new Set(lines)].filter((line) => line <= state.doc.lines);
    return Decoration.set(there.map((line) => acted.range(state.doc.line(line).from)), true);
  },
  provide: (field) => EditorView.decorations.from(field),
});

export class Editor {
  private readonly view: EditorView;

  constructor(parent: HTMLElement, private readonly onEdit: () => void) {
    this.view = new EditorView({ parent });
  }

  get text(): string {
    return this.view.state.doc.toString();
  }

  open({ name, text }: Program): void {
    const extensions = [
      lineNumbers(), history(), bracketMatching(), lintGutter(), marks, EditorView.lineWrapping,
      language(name), syntaxHighlighting(classHighlighter), keymap.of([...defaultKeymap, ...historyKeymap]),
      EditorView.contentAttributes.of({ "aria-label": "Source" }),
      EditorView.updateListener.of((update) => update.docChanged && this.onEdit()),
    ];
    this.view.setState(EditorState.create({ doc: text, extensions }));
  }

  report(problems: Problem[]): void {
    const clamp = (offset: number) => Math.min(offset, this.view.state.doc.length);
    const diagnostics = problems.map((problem) => ({ ...problem, from: clamp(problem.from), to: clamp(problem.to) }));
    this.view.dispatch(setDiagnostics(this.view.state, diagnostics));
  }

  /** Marks `lines`, and brings the first into view unless the user is typing. */
  point(lines: number[]): void {
    const { doc } = this.view.state;
    const first = this.view.hasFocus ? undefined : lines.find((line) => line <= doc.lines);
    const scroll = first ? [EditorView.scrollIntoView(doc.line(first).from, { yMargin: 60 })] : [];
    this.view.dispatch({ effects: [mark.of(lines), ...scroll] });
  }
}
