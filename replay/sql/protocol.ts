/** What a session and its query process say to each other, and how it is framed on the pipe between them. */
import { deserialize, serialize } from "node:v8";
import type { Cell } from "../../recorder/format/schema.js";

/** An integer is a bigint only where a number could not hold it exactly. */
export type SqlValue = number | bigint | string | Uint8Array | null;

export type Request =
  | { kind: "query"; statements: string[]; limit: number | undefined }
  /** The answer to `wants-findings`. Without rows, the stored ones stand. */
  | { kind: "findings"; rows: Cell[][] | undefined };

/** Each statement gives `columns`, any number of `rows`, and `end`. */
export type ResultPart =
  | { kind: "columns"; columns: string[] }
  | { kind: "rows"; rows: SqlValue[][] }
  /** `truncated` says that the row limit left some out. */
  | { kind: "end"; truncated: boolean };

export type Report =
  | ResultPart
  | { kind: "progress"; text: string }
  | { kind: "wants-findings" }
  | { kind: "done" }
  | { kind: "failed"; message: string };

export const HEADER_BYTES = 4;

/** A message after its length. */
export function frame(message: Request | Report): Buffer {
  const body = serialize(message);
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt32LE(body.length);
  return Buffer.concat([header, body]);
}

/** The messages in a stream, which is read no faster than they are taken. */
export async function* reportsIn(stream: AsyncIterable<Buffer>): AsyncGenerator<Report> {
  let chunks: Buffer[] = [];
  let available = 0;
  let needed = HEADER_BYTES;
  for await (const chunk of stream) {
    chunks.push(chunk);
    available += chunk.length;
    if (available < needed) continue;
    let rest = Buffer.concat(chunks);
    for (;;) {
      needed = HEADER_BYTES + (rest.length < HEADER_BYTES ? 0 : rest.readUInt32LE());
      if (rest.length < needed) break;
      yield deserialize(rest.subarray(HEADER_BYTES, needed));
      rest = rest.subarray(needed);
    }
    chunks = [rest];
    available = rest.length;
  }
}
