// Markdown to HTML. Raw HTML in the source is escaped and script links are left as text, so untrusted input is safe.
import MarkdownIt from "markdown-it";

import { definePlugin, PermanentError } from "./sandmill/index.js";

const markdown = new MarkdownIt({ linkify: true });

// Rules and patterns are compiled on first use. Using them here puts that work in the build, not in each task.
markdown.render("# a\n\n*b* [c](https://example.com) example.com &amp;");

/** @type {(source: string) => string} */
function page(source) {
  const tokens = markdown.parse(source, {});
  const heading = tokens.findIndex((token) => token.type === "heading_open");
  const words = heading < 0 ? [] : (tokens[heading + 1].children ?? []);
  const title = words.map((word) => word.content).join("") || "Untitled";
  return `<!doctype html>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width">
<title>${markdown.utils.escapeHtml(title)}</title>
${markdown.renderer.render(tokens, markdown.options, {})}`;
}

const LASTING_FAULTS = ["no-entry", "access", "not-permitted", "is-directory", "not-directory"];

export default definePlugin({
  version: "1.0.0",
  description: "Turns Markdown into HTML",
  wants: { dirs: ["/data"] },
  executors: {
    main: {
      description: "Turns the Markdown in the payload into a fragment of HTML",
      run: (task) => markdown.render(task.text()),
    },
    page: {
      description: "Turns the Markdown in the payload into a whole page, titled by its first heading",
      run: (task) => page(task.text()),
    },
    file: {
      description: "Turns a Markdown file into a page, both in granted folders",
      payloadSchema: {
        type: "object",
        required: ["input", "output"],
        properties: { input: { type: "string" }, output: { type: "string" } },
        additionalProperties: false,
      },
      run(task) {
        const { input, output } = task.json();
        try {
          if (task.isSameFile(input, output)) throw new PermanentError("`output` must not be the input file");
          task.writeFile(output, page(task.readFile(input).text()));
        } catch (error) {
          const isLasting = error instanceof Error && "code" in error && LASTING_FAULTS.includes(String(error.code));
          throw isLasting ? new PermanentError(error.message) : error;
        }
        return { output };
      },
    },
  },
});
