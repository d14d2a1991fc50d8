// Bundles the page's script into dist/, which is kept in git so that building pivm needs only Rust.
import { readFileSync, writeFileSync } from "node:fs";
import { buildSync } from "esbuild";

const { metafile } = buildSync({
  entryPoints: ["src/main.ts"],
  outfile: "dist/page.js",
  bundle: true,
  minify: true,
  format: "esm",
  metafile: true,
  banner: { js: "// Built by ../build.js. The licences of the libraries in it are in LICENSES.txt." },
});

const inputs = Object.keys(metafile.inputs);
const libraries = new Set(inputs.flatMap((path) => /^node_modules\/((?:@[^/]+\/)?[^/]+)/.exec(path)?.[1] ?? []));
const notices = [...libraries].sort().map((name) => `${name}\n\n${readFileSync(`node_modules/${name}/LICENSE`, "utf8")}`);
writeFileSync("dist/LICENSES.txt", notices.join("\n\n"));
