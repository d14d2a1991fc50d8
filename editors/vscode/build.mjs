// Bundles the extension, and gathers the licences of the packages that the bundle holds.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { build } from "esbuild";

const { metafile } = await build({
  entryPoints: ["src/extension.ts"],
  outfile: "dist/extension.js",
  bundle: true,
  minify: true,
  metafile: true,
  platform: "node",
  external: ["vscode"],
});

const folders = Object.keys(metafile.inputs).flatMap((path) => path.match(/.*node_modules\/[^/]+/) ?? []);
const theirs = [...new Set(folders)].flatMap((folder) =>
  readdirSync(folder).filter((name) => /^licen[cs]e/i.test(name)).map((name) => `${folder}/${name}`),
);
const licences = ["../../LICENSE-MIT", "../../LICENSE-APACHE", ...theirs];
writeFileSync("dist/LICENSES.txt", licences.map((path) => `== ${path}\n\n${readFileSync(path, "utf8")}`).join("\n"));
