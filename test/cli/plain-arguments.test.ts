import fc from "fast-check";
import { expect, it } from "vitest";
import yargs from "yargs";
import { explainCommand, plainExplain } from "../../cli/commands/explain.js";
import { plainRecord, recordCommand } from "../../cli/commands/record.js";
import { readPlainArguments } from "../../cli/plain-arguments.js";

function readByYargs(command, words) {
  let read: unknown;
  const handler = (argv) => {
    read = argv;
  };
  yargs(words)
    .command({ ...command, handler })
    .strict()
    .parserConfiguration({ "dot-notation": false })
    .exitProcess(false)
    .fail(false)
    .parseSync();
  return read;
}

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

it.each([
  ["record", recordCommand, plainRecord],
  ["explain", explainCommand, plainExplain],
])("reads a command line of %s as yargs does, or leaves it to yargs", (name, command, plainCommand) => {
  const flag = fc.constantFrom(
    ...Object.entries(plainCommand.options).flatMap(([name, { alias }]) => [
      `--${name}`,
      ...(alias ? [`-${alias}`] : []),
    ]),
  );
  let read = 0;
  const part = fc.oneof(fc.tuple(flag, value), fc.tuple(flag, value), fc.tuple(flag), fc.tuple(value));
  const holds = fc.property(fc.array(part, { maxLength: 3 }), (parts) => {
    const plain = readPlainArguments(parts.flat(), plainCommand);
    if (!plain) return;
    read++;
    const full = readByYargs(command, [name, ...parts.flat()]);
    expect(plain).toEqual(Object.fromEntries(Object.keys(plain).map((name) => [name, full[name]])));
  });
  fc.assert(holds, { seed: 1, numRuns: 2500 });
  expect(read).toBeGreaterThan(500);
});

it("takes the assignment's command line", () => {
  const words = ["xv6", "-c", "ls", "--json", "-c", "cat README | grep the", "--max-steps", "5e9"];
  expect(readPlainArguments(words, plainRecord)).toMatchObject({
    dir: "xv6",
    command: ["ls", "cat README | grep the"],
    json: true,
    maxSteps: 5e9,
    sources: true,
  });
});
