import fc from "fast-check";
import { expect, it } from "vitest";
import yargs from "yargs";
import { FOLDER, OPTIONS, recordCommand } from "../../cli/commands/record.js";
import { readPlainArguments } from "../../cli/plain-arguments.js";

function readByYargs(words) {
  let read: unknown;
  const handler = (argv) => {
    read = argv;
  };
  yargs(["record", ...words])
    .command({ ...recordCommand, handler })
    .strict()
    .parserConfiguration({ "dot-notation": false })
    .exitProcess(false)
    .fail(false)
    .parseSync();
  return read;
}

const flag = fc.constantFrom(
  ...Object.entries(OPTIONS).flatMap(([name, { alias }]) => [`--${name}`, ...(alias ? [`-${alias}`] : [])]),
);
const value = fc.constantFrom(
  ...["2", "02", "0x2", "2e0", "2.0", "1_000", "1e21", "9007199254740993", " 2", "1..5", "all", "disk", "kernel"],
  ...[
    "cat README | grep the",
    "a=b",
    "a.b",
    "my xv6",
    "é",
    "true",
    "false",
    "help",
    "record",
    "null",
    "",
    "'ls'",
    '"ls"',
  ],
  ...["echo 'a'", "-", "--", "-1", "--no-sources", "--json=false", "-co", "--nonsense", "--maxSteps", "-undefined"],
);

it("reads a command line as yargs does, or leaves it to yargs", () => {
  let read = 0;
  const part = fc.oneof(fc.tuple(flag, value), fc.tuple(flag, value), fc.tuple(flag), fc.tuple(value));
  const holds = fc.property(fc.array(part, { maxLength: 3 }), (parts) => {
    const plain = readPlainArguments(parts.flat(), OPTIONS, FOLDER);
    if (!plain) return;
    read++;
    const full = readByYargs(parts.flat());
    expect(plain).toEqual(Object.fromEntries(Object.keys(plain).map((name) => [name, full[name]])));
  });
  fc.assert(holds, { seed: 1, numRuns: 2500 });
  expect(read).toBeGreaterThan(500);
});

it("takes the assignment's command line", () => {
  const words = ["xv6", "-c", "ls", "--json", "-c", "cat README | grep the", "--max-steps", "5e9"];
  expect(readPlainArguments(words, OPTIONS, FOLDER)).toMatchObject({
    dir: "xv6",
    command: ["ls", "cat README | grep the"],
    json: true,
    maxSteps: 5e9,
    sources: true,
  });
});
