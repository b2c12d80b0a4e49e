/** The YAML file that lists a course's tests. */

import type { Document, LineCounter, Node } from "yaml";
import { BadInput } from "../../base/bad-input.js";
import { MAX_CPUS } from "../../emulator/core/types.js";
import { readInputFile } from "../../recorder/host/input-file.js";
import { decodeText } from "../../recorder/host/text-file.js";
import { splitCommands } from "../command-lines.js";
import { MAX_SEED, nonEmpty, parseSeconds, wholeNumber } from "../options.js";

const MAX_SPEC_BYTES = 1024 * 1024;
const MAX_SEEDS = 1000;
const DEFAULT_TIMEOUT = 60;
const KEYS = ["name", "commands", "expect", "reject", "cpus", "seeds", "timeout", "may_kill", "points"];

export interface TestSpec {
  name: string;
  commands: string[];
  expect: string[];
  reject: string[];
  /** It has to pass with each of these and each seed. */
  cpus: number[];
  seeds: number[];
  /** Seconds, for each run. */
  timeout: number;
  mayKill: boolean;
  points: number;
}

type Yaml = typeof import("yaml");

function parseFlag(name: string, text: string): boolean {
  if (/^(true|yes)$/i.test(text)) return true;
  if (/^(false|no)$/i.test(text)) return false;
  throw new BadInput(`${name} takes true or false, not "${text}"`);
}

function parsePoints(name: string, text: string): number {
  if (/^\d{1,9}(\.\d+)?$/.test(text)) return Number(text);
  throw new BadInput(`${name} takes a number of at least 0, not "${text}"`);
}

/** Every scalar is read as text, so that `expect: 010` means what it says. Each mistake names its line. */
class SpecReader {
  private readonly lines: LineCounter;
  private readonly document: Document;

  constructor(
    private readonly yaml: Yaml,
    private readonly path: string,
    text: string,
  ) {
    this.lines = new yaml.LineCounter();
    this.document = yaml.parseDocument(text, { schema: "failsafe", lineCounter: this.lines, prettyErrors: false });
  }

  tests(): TestSpec[] {
    const [error] = [...this.document.errors, ...this.document.warnings];
    if (error)
      throw this.mistake(
        error.pos[0],
        error.message.replace(/^./, (letter) => letter.toLowerCase()),
      );
    const list = this.fields(this.document.contents, ["tests"], "the file").get("tests");
    if (!this.yaml.isSeq(list) || list.items.length === 0)
      throw this.mistake(list, "tests has to be a list of at least one test");
    const names = new Set<string>();
    return list.items.map((item) => {
      const test = this.test(item as Node);
      if (names.has(test.name)) throw this.mistake(item as Node, `there is already a test named "${test.name}"`);
      names.add(test.name);
      return test;
    });
  }

  private test(node: Node): TestSpec {
    const fields = this.fields(node, KEYS, "a test");
    for (const key of ["name", "commands"]) if (!fields.has(key)) throw this.mistake(node, `this test has no ${key}`);
    const one = <T>(key: string, parse: (name: string, text: string) => T): T | undefined => {
      const value = fields.get(key);
      return value && this.scalar(value, key, parse);
    };
    const several = <T>(key: string, parse: (name: string, text: string) => T): T[] | undefined => {
      const value = fields.get(key);
      const items = this.yaml.isSeq(value) ? (value.items as Node[]) : value && [value];
      return items?.length ? items.map((item) => this.scalar(item, key, parse)) : undefined;
    };
    const seeds = this.yaml.isSeq(fields.get("seeds"))
      ? several("seeds", (name, text) => wholeNumber(name, text, 0, MAX_SEED))
      : one("seeds", (name, text) => [...Array(wholeNumber(name, text, 1, MAX_SEEDS)).keys()]);
    return {
      name: one("name", nonEmpty) as string,
      commands: splitCommands(several("commands", nonEmpty) ?? []),
      expect: several("expect", nonEmpty) ?? [],
      reject: several("reject", nonEmpty) ?? [],
      cpus: several("cpus", (name, text) => wholeNumber(name, text, 1, MAX_CPUS)) ?? [1],
      seeds: seeds ?? [0],
      timeout: one("timeout", parseSeconds) ?? DEFAULT_TIMEOUT,
      mayKill: one("may_kill", parseFlag) ?? false,
      points: one("points", parsePoints) ?? 1,
    };
  }

  private resolved(node: Node | null | undefined): Node | undefined {
    if (!this.yaml.isAlias(node)) return node ?? undefined;
    const target = node.resolve(this.document);
    if (!target)
      throw this.mistake(node, `nothing is anchored as "${node.source}". Put quotes round a text that starts with *`);
    return target;
  }

  /** `<<` takes in the keys of another mapping. */
  private fields(
    given: Node | null,
    keys: readonly string[],
    what: string,
    outer: readonly Node[] = [],
  ): Map<string, Node> {
    const node = this.resolved(given);
    if (!this.yaml.isMap(node) || outer.includes(node))
      throw this.mistake(given, `${what} has to be a mapping, with ${keys.join(", ")}`);
    const fields = new Map<string, Node>();
    for (const { key, value } of node.items as { key: Node; value: Node | null }[]) {
      const name = this.yaml.isScalar(key) ? String(key.source) : String(key);
      const content = this.resolved(value);
      if (!content) throw this.mistake(key, `${name} has no value`);
      if (name === "<<") {
        for (const [inherited, item] of this.fields(value, keys, name, [...outer, node]))
          if (!fields.has(inherited)) fields.set(inherited, item);
      } else if (keys.includes(name)) fields.set(name, content);
      else throw this.mistake(key, `${what} has no key "${name}". It takes ${keys.join(", ")}`);
    }
    return fields;
  }

  private scalar<T>(given: Node, key: string, parse: (name: string, text: string) => T): T {
    const node = this.resolved(given);
    if (!this.yaml.isScalar(node))
      throw this.mistake(given, `${key} takes plain text here. Put quotes round one that has ": " or brackets`);
    try {
      return parse(key, String(node.value ?? ""));
    } catch (error) {
      throw error instanceof BadInput ? this.mistake(given, error.message) : error;
    }
  }

  private mistake(place: Node | number | null | undefined, text: string): BadInput {
    const offset = typeof place === "number" ? place : (place?.range?.[0] ?? 0);
    return new BadInput(`${this.path}:${Math.max(this.lines.linePos(offset).line, 1)}: ${text}`);
  }
}

export async function readSpec(path: string): Promise<TestSpec[]> {
  const text = decodeText(readInputFile(path, MAX_SPEC_BYTES));
  return new SpecReader(await import("yaml"), path, text).tests();
}
