import { commands, languages, type TextDocument, window } from "vscode";
import { LanguageClient, type Location } from "vscode-languageclient/node";
import { binary, LANGUAGES } from "./settings";

/** The client of `picc lsp`. */
export class Server {
  private client?: LanguageClient;

  async start(): Promise<void> {
    await this.stop();
    const sources = LANGUAGES.flatMap((language) => ["file", "untitled"].map((scheme) => ({ scheme, language })));
    const command = binary("picc");
    this.client = new LanguageClient("pivm", "pivm", { command, args: ["lsp"] }, {
      documentSelector: [...sources, { scheme: "file", pattern: "**/*.caal" }],
      middleware: { didOpen: (document, next) => next(document).then(() => void this.settleLanguage(document)) },
    });
    await this.client.start().catch(() => {
      void window.showErrorMessage(`\`${command} lsp\` did not start. Install pivm, or set pivm.picc.`);
    });
  }

  async stop(): Promise<void> {
    if (this.client?.isRunning()) await this.client.dispose();
  }

  /** Two notations with different comments share `.ccs`, and only the compiler can tell them apart. */
  async settleLanguage(document: TextDocument): Promise<void> {
    if (!["ccs", "plr"].includes(document.languageId) || !document.getText().trim() || !this.client?.isRunning()) return;
    const textDocument = this.client.code2ProtocolConverter.asTextDocumentIdentifier(document);
    const language = (await this.client.sendRequest("pivm/notation", { textDocument })) === "plr" ? "plr" : "ccs";
    if (language !== document.languageId) await languages.setTextDocumentLanguage(document, language);
  }

  async showReferences(role: "send" | "receive"): Promise<void> {
    const [editor, client] = [window.activeTextEditor, this.client];
    if (!editor || !client) return;
    const { document, selection } = editor;
    const found = await client.sendRequest<Location[] | null>("textDocument/references", {
      ...client.code2ProtocolConverter.asTextDocumentPositionParams(document, selection.active),
      context: { includeDeclaration: false, role },
    });
    const locations = (found ?? []).map(client.protocol2CodeConverter.asLocation);
    if (locations.length === 0) return void window.showInformationMessage(`Nothing ${role}s on this name.`);
    await commands.executeCommand("editor.action.showReferences", document.uri, selection.active, locations);
  }
}
