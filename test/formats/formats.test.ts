// Traces as released versions wrote them, in a folder for each format. They are never made again: a change that fails
// here needs a migration, or a new machine model beside the old one.
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { brotliDecompressSync } from "node:zlib";
import { describe, expect, it } from "vitest";
import { FORMAT_VERSION } from "../../recorder/format/schema.js";
import { faultline } from "../support/cli.js";
import { scratchFolder } from "../support/recordings.js";

const HERE = new URL(".", import.meta.url);
const formats = readdirSync(HERE).filter((name) => /^\d+$/.test(name));
const read = (path: string) => readFileSync(new URL(path, HERE));
const json = (...args: string[]) => JSON.parse(faultline(args).stdout);

it("keeps traces of the current format", () => {
  expect(formats).toContain(String(FORMAT_VERSION));
});

describe.each(formats)("a trace of format %s", (format) => {
  const traces = JSON.parse(read(`${format}/traces.json`).toString());

  it.each(Object.keys(traces))("opens, verifies and is explained: %s", (name) => {
    const { outcome, steps, digest, kind } = traces[name];
    const path = join(scratchFolder(), `${name}.db`);
    writeFileSync(path, brotliDecompressSync(read(`${format}/${name}.db.br`)));

    expect(json("verify", path, "--json")).toMatchObject({ ok: true, steps, digest });
    const explanation = json("explain", path, "--json");
    expect([explanation.outcome, explanation.findings[0]?.kind ?? null]).toEqual([outcome, kind]);
    const calls = json(
      "sql",
      path,
      "SELECT pid, arg0 FROM syscalls WHERE name = 'sbrk' ORDER BY step",
      "--format",
      "json",
    );
    expect(calls[0]).toEqual({ pid: 3, arg0: 32768 });
  });
});
