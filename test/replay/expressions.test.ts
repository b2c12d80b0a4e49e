import { join } from "node:path";
import fc from "fast-check";
import { beforeAll, describe, expect, it } from "vitest";
import type { DebugImage } from "../../debuginfo/index.js";
import {
  evaluate,
  evaluateAddress,
  evaluateCondition,
  evaluatePlace,
  integerOf,
  parseExpression,
  type Scope,
  sameContents,
} from "../../replay/expressions/index.js";
import { buildSample, openImage } from "../debuginfo/sample.js";
import { missing } from "../support/tools.js";
import { xv6Tree } from "../support/xv6.js";
import { print, staticScope } from "./expressions-scope.js";

const RUNS = Number(process.env.FAULTLINE_FUZZ_RUNS ?? 150) * 20;

function survivesAnyTokens(scope, names) {
  const tokens = [
    ...names,
    ..."( ( ) ) [ ] { } * * & + - ! ~ / % << >> < == && || ? : , . -> @ :: = ++ ' \" \\ $ $eax $eflags sizeof struct enum".split(
      " ",
    ),
    ..."0 1 2 31 4096 0xffffffff 99999999999999999999 1.5 1e999 'a' \"s\" int char void long double unsigned const".split(
      " ",
    ),
    ..."(int) (void) (char*) (void*) (float) (int[2]) (int[]) (int()) constructor __proto__ \x1b[2J \u202e".split(" "),
  ];
  const soup = fc.array(fc.constantFrom(...tokens), { maxLength: 9 }).map((parts) => parts.join(" "));
  const { tree } = fc.letrec((tie) => ({
    tree: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom(...names, "0", "1", "-1", "4096", "1.5", "1e999", '"s"', "$eax", "$ebx"),
      fc
        .tuple(
          fc.constantFrom(..."* & - ~ ! sizeof".split(" "), ...tokens.filter((token) => /^\(.+\)$/.test(token))),
          tie("tree"),
        )
        .map(([a, b]) => `${a}(${b})`),
      fc
        .tuple(tie("tree"), fc.constantFrom(..."+ - * / % << >> & < && , @".split(" ")), tie("tree"))
        .map((parts) => `(${parts.join(" ")})`),
      fc.tuple(tie("tree"), tie("tree")).map(([a, b]) => `${a}[${b}]`),
    ),
  }));
  const text = fc.oneof(soup, tree, fc.string({ unit: "binary" }));
  const property = fc.property(
    text,
    fc.constantFrom(undefined, ..."xca"),
    (source, format) => !/\p{Cc}/u.test(print(source, scope, format)),
  );
  fc.assert(property, { seed: 1, numRuns: RUNS });
}

describe("an expression without debug information", () => {
  const memory = Buffer.from("\x1b[2Jok\0\0no end", "latin1");
  const scope = staticScope(undefined, {
    register: (name) => ({ eax: 0xffff80fen, esp: 0x1000n, eip: 0x80100000n, eflags: 0x246n, cr2: 0xbfa4n })[name],
    readMemory: (address, length) =>
      address >= 0x1000 && address + length <= 0x1000 + memory.length
        ? memory.subarray(address - 0x1000, address - 0x1000 + length)
        : undefined,
    variable: (name) => (name === "step" ? 2 ** 33 : undefined),
  });

  it.each([
    ["$eax", "-32514"],
    ["$ah", "-128"],
    ["$sp + 4", "(void *) 0x1004"],
    ["$pc", "(void (*)()) 0x80100000"],
    ["$eflags", "[ PF ZF IF ]"],
    ["$cr2 & ~0xfff", "45056"],
    ["$ebx", "<not saved>"],
    ["$ebx + 1", "The value is not available: <not saved>."],
    ["$step + 1", "8589934593"],
    ["$nope", 'There is no register or variable "$nope".'],
    ["(char *)$esp", '0x1000 "\\033[2Jok"'],
    ["(char *)0x1008", '0x1008 "no end"<error: Cannot access memory at address 0x100e>'],
    ["*(unsigned short *)$esp@2", "{23323, 18994}"],
    ["*(int *)0", "Cannot access memory at address 0x0"],
    ["&$eax", "The value is in register $eax, so it has no address."],
    ["$eax = 1", 'A recording cannot be changed, so "=" is refused. To compare, use "==".'],
    ["$eax++", 'A recording cannot be changed, so "++" is refused.'],
    ["panic(1)", "A recording cannot be changed, so no function can be called."],
    ["1 + ) 2", 'A syntax error in expression, near ") 2".'],
    ["(1", "The expression ends too soon."],
    ["(nope *)0", 'No type named "nope".'],
    ["08", 'Invalid number "08".'],
    ["1 << 32", 'A value of type "int" cannot be shifted by 32.'],
    ["*(int *)0@1000000", "The value has 4000000 bytes, and the limit is 1048576."],
  ])("prints %s as %s", (text, expected) => {
    expect(print(text, scope)).toBe(expected);
  });

  it("refuses what nests or runs on too far", () => {
    expect(print(`${"(".repeat(200)}1${")".repeat(200)}`, scope)).toBe("The expression nests more than 100 deep.");
    expect(print(`1${"+1".repeat(600)}`, scope)).toBe("The expression has more than 1000 tokens.");
    expect(print(`1${"+1".repeat(499)}`, scope)).toBe("500");
  });

  it("keeps a value as it was when memory moves on", () => {
    const live = Buffer.from([1, 0, 0, 0]);
    const changing = staticScope(undefined, { readMemory: () => live });
    const expression = parseExpression("*(int *)0", changing);
    const before = evaluate(expression, changing);
    live[0] = 2;
    expect(integerOf(before)).toBe(1n);
    expect(sameContents(before, evaluate(expression, changing))).toBe(false);
  });

  it("gives a value or an ExpressionError for any text", () => survivesAnyTokens(scope, ["$esp"]));
});

describe.skipIf(missing("gcc", "ld"))("an expression over the sample", () => {
  let image: DebugImage;
  let scope: Scope;
  const address = (name) => image.symbolNamed(name).address;
  const parse = (text) => parseExpression(text, scope);
  beforeAll(() => {
    image = openImage(buildSample("gcc -O0 -gdwarf-2"));
    scope = staticScope(image);
  });

  it("reads only the memory that it needs, and reports it", () => {
    const reads = [];
    const { place } = evaluate(parse("current->parent->size"), scope, reads);
    const [first, second] = [address("tasks"), address("tasks") + image.symbolNamed("tasks").size / 3];
    expect(reads).toEqual([address("current"), second + 8, first].map((start) => ({ address: start, length: 4 })));
    expect(place).toEqual({ kind: "memory", address: first, length: 4 });
  });

  it("finds a place that cannot be read yet, and the bytes of a bit field", () => {
    expect(evaluatePlace(parse("((task_t *)0x5000)->state"), scope).place).toEqual({
      kind: "memory",
      address: 0x5004,
      length: 4,
    });
    expect(evaluatePlace(parse("gate.delta"), scope).place).toEqual({
      kind: "memory",
      address: address("gate") + 2,
      length: 1,
      bits: { shift: 3, size: 5 },
    });
  });

  it("takes arrays, functions and bare symbols for their addresses", () => {
    const names = ["grid", "consume", "bare_word"];
    expect(names.map((name) => evaluateAddress(parse(name), scope))).toEqual(names.map(address));
  });

  it("finds a per-CPU variable through its segment", () => {
    expect(
      print("this_task->name", { ...scope, segmentBase: (name) => (name === "gs" ? address("current") - 4 : 0) }),
    ).toMatch(/^"sh"/);
    expect(print("this_task", scope)).toBe('"this_task" is at %gs:4, and that segment is not set up here.');
  });

  it("looks a name up anew where the pc differs", () => {
    const condition = parse("shared_name == 11");
    const results = ["total", "consume", "total"].map((name) =>
      evaluateCondition(condition, { ...scope, pc: address(name) }),
    );
    expect(results).toEqual([true, false, true]);
    expect(print("data.c::shared_name", { ...scope, pc: address("total") })).toBe("22");
  });

  it("does not guess at a local whose frame is unknown", () => {
    const inTotal = { ...scope, pc: address("total") + 9 };
    expect(print("sum", inTotal)).toBe("<optimized out>");
    expect(print("sum + 1", inTotal)).toBe("The value is not available: <optimized out>.");
    expect(print("sizeof sum", inTotal)).toBe("4");
  });

  it("gives a value or an ExpressionError for any text", () => {
    survivesAnyTokens(
      scope,
      "tasks current gate gate.wide consume bare_word packet.payload current->secret extended DONE (task_t) (enum\tstate)".split(
        " ",
      ),
    );
  });
});

describe.skipIf(!xv6Tree("2015-eager"))("an expression over xv6 2015", () => {
  it("finds proc and cpu through %gs, and searches a program before the kernel", () => {
    const [kernel, shell] = ["kernel", "_sh"].map((name) => openImage(join(xv6Tree("2015-eager"), name)));
    const scope = staticScope(kernel, { images: [shell, kernel], segmentBase: () => 0x7000 });
    expect(print("&proc", scope)).toBe("(struct proc **) 0x7004");
    expect(print("&cpu", scope)).toBe("(struct cpu **) 0x7000");
    expect(evaluateAddress(parseExpression("main", scope), scope)).toBe(shell.symbolNamed("main").address);
  });
});
