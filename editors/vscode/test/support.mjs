import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** @param {string} path */
export const json = (path) => JSON.parse(readFileSync(path, "utf8"));

export const { contributes } = json("package.json");

const folder = mkdtempSync(join(tmpdir(), "pivm é "));
process.on("exit", () => rmSync(folder, { recursive: true }));

/** Writes a temporary file, and gives its path. @param {string} name @param {string} text */
export function save(name, text) {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}
