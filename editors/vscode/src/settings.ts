import { homedir } from "node:os";
import { workspace } from "vscode";

export const LANGUAGES = ["pi", "ccs", "plr", "klaim", "li"];

/** The path of a binary. It may start with `~` or `${workspaceFolder}`. */
export function binary(name: "picc" | "pivm"): string {
  return (workspace.getConfiguration("pivm").get<string>(name) || name)
    .replace(/^~(?=[/\\])/, homedir)
    .replace("${workspaceFolder}", () => workspace.workspaceFolders?.[0]?.uri.fsPath ?? ".");
}
