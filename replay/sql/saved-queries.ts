import { readdirSync, readFileSync } from "node:fs";
import { basename, join } from "node:path";
import { packageRoot } from "../../recorder/host/package-root.js";
import { decodeText } from "../../recorder/host/text-file.js";

/** A file in traces/queries/. Its first line is a comment that says what it answers. */
export interface SavedQuery {
  name: string;
  description: string;
  sql: string;
}

export function savedQueries(): SavedQuery[] {
  const folder = join(packageRoot(), "traces", "queries");
  return readdirSync(folder)
    .filter((file) => file.endsWith(".sql"))
    .sort()
    .map((file) => {
      const sql = decodeText(readFileSync(join(folder, file)));
      return { name: basename(file, ".sql"), description: /^-- (.*)/.exec(sql)?.[1] ?? "", sql };
    });
}
