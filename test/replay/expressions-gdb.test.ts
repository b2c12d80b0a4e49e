import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { describeType, evaluateType, parseExpression, whatIs } from "../../replay/expressions/index.js";
import { askGdb, buildSample, openImage } from "../debuginfo/sample.js";
import { missing } from "../support/tools.js";
import { XV6_YEARS, xv6Tree } from "../support/xv6.js";
import { print, staticScope } from "./expressions-scope.js";

const list = (text) => text.trim().split(/\s*[;\n]\s*/);

const EXPRESSIONS = list(String.raw`
  *current; current->parent->name; current.size; (*current).position.y; tasks[0].parts[1]; tasks->code; &tasks[1].name
  &tasks[2] - current; current + 1; 1 + current; current - 1; current->name[0]; *current->name@2; tasks[0].name + 1
  *tasks@2; grid[1]; *grid; **grid; grid[0][1]@3; &grid; &grid[1]; *row; (*row)[2]; *words[0]; words[2] + 20
  gate.delta; gate.kind + 1; gate.wide; gate.delta * 2; tight.straddles; overlay.bytes; packet.payload; packet.payload[1]
  consume; &consume; *handlers[1]; handlers[0] == consume; main; *current->handler; factorial::calls
  'code.c'::shared_name; 'data.c'::shared_name; &'data.c'::shared_name; (int)bare_word; &bare_word; start; *wild
  RUNNING; DONE + 1; (enum state)1; (enum state)9; (enum access)6; (int)sign; current->state == READY; READ | WRITE
  (char)65; (byte)-1; (word)-1; (short)70000; (unsigned long long)-1; (long long)big; (_Bool)5; (int)third; (int)-2.9
  (task_t *)anything; (struct task *)0; (char *)&label; (byte *)binary + 1; (void *)consume; (int (*)(int))consume
  (const char *)words[0]; (char **)words; *(int (*)[2])anything; {int}anything; {short[2]}&grid; (char[4])overlay
  (word)current & ~0xfff; (double)negative / 2; (float)1 / 3; third * 2; tiny + 1; large > 1e23; -tiny; 1e3; .5; 2.5f
  sizeof(int); sizeof(task_t); sizeof tasks; sizeof(struct gate); sizeof *wild; sizeof(tasks) / sizeof(tasks[0])
  sizeof(long double); sizeof(char *[3]); sizeof(1 / 0); sizeof "abc"; sizeof(letter + letter); sizeof(void)
  1 + 2 * 3; (1 + 2) * 3; 7 / 2; -7 / 2; -7 % 3; 1 << 31; 1u << 31; -8 >> 1; big >> 4; 1ll << 40; 5 & 3 | 8 ^ 1; ~0; ~0u
  !5; !nothing; -1 < 1u; -1 < 1; negative < big; huge < big; all_ones + 1; 2147483647 + 1; 0xffffffff + 1; 4294967296
  1 < 2 == 1; 0 && *wild; 1 || *wild; yes ? letter : 0; 0 ? 1 : 0 ? 2 : 3; (1, 2); 010; 0b101; 0x7fffffffffffffff; - -1
  high_byte + high_byte; -high_byte; negative_byte / 3; port * port; 1 / 0; 'a'; '\n'; '\377'; '\x41' + 1; "a\tb" "c"; ""
  "abc"[1]; missing_name; (word)(negative); (negative)-1; (word)-1 / 2; current > tasks; current != 0; anything + 1
`);

const FORMATTED = list(`
  negative; big; huge; letter; negative_byte; high_byte; small; port; 0; 65; 321; yes; sign; rights; current; third
  handlers; gate; grid; full; tasks[1]; runs; words[0]; anything; (word)consume + 4
`);

const TYPES = list(`
  struct task; struct gate; struct tight; union overlay; enum state; enum sign; const char *const *
  unsigned; long unsigned int; signed char; short int; int (*[2])(int, char); int (*)(void); task_t *; task_t; word; consume; main
  current->position; &tasks; *row; letter + 1; big + 1; huge + 1; third + 1; tasks[0].name[0]; current - current; *tasks@2
  label.text; &label.count; 1 == 1; gate.kind; 0x80000000; 1ul
`);

function compare(path, commands, ours) {
  const answers = askGdb(path, commands).map((answer) => answer.replace(/^(\$\d+|type) = /, ""));
  const differences = commands.flatMap((command, index) =>
    ours[index] === answers[index] ? [] : [{ command, ours: ours[index], gdb: answers[index] }],
  );
  expect(commands.length).toBeGreaterThan(20);
  expect(differences).toEqual([]);
}

function comparePrint(path, expressions, formats = [undefined]) {
  const scope = staticScope(openImage(path));
  const cases = expressions.flatMap((text) => formats.map((format) => ({ text, format })));
  const commands = cases.map(({ text, format }) => (format ? `print/${format} ${text}` : `print -- ${text}`));
  compare(
    path,
    commands,
    cases.map(({ text, format }) => print(text, scope, format)),
  );
}

function compareTypes(path, expressions) {
  const scope = staticScope(openImage(path));
  const parsed = expressions.map((text) => parseExpression(text, scope));
  compare(
    path,
    expressions.map((text) => `whatis ${text}`),
    parsed.map((expression) => whatIs(expression, scope)),
  );
  compare(
    path,
    expressions.map((text) => `ptype ${text}`),
    parsed.map((expression) => describeType(evaluateType(expression, scope))),
  );
}

/** Each by its file, because several statics can share a name. */
function globalsOf(path) {
  // gdb takes the type of xv6's `devsw` from its declaration, which has no length. Ours is from the definition.
  const stored = openImage(path)
    .globals()
    .filter(({ address, name }) => address !== undefined && name !== "devsw");
  return stored.map(({ kind, file, name }) => (kind === "static" && file.endsWith(".c") ? `'${file}'::${name}` : name));
}

for (const command of ["gcc -O0 -gdwarf-2", "gcc -O0 -gdwarf-5", "clang -O0 -gdwarf-3", "clang -O0 -gdwarf-5"]) {
  describe.skipIf(missing(command.split(" ")[0], "ld", "gdb"))(`the data of the sample from ${command}`, () => {
    let path: string;
    beforeAll(() => {
      path = buildSample(command);
    });

    it("prints every global as gdb does", () => comparePrint(path, globalsOf(path)));
    it("evaluates expressions as gdb does", () => comparePrint(path, EXPRESSIONS));
    it("obeys format letters as gdb does", () => comparePrint(path, FORMATTED, [..."xzduotcas"]));
    it("names types as gdb does", () => compareTypes(path, [...globalsOf(path), ...TYPES]));
  });
}

for (const year of XV6_YEARS) {
  const tree = xv6Tree(`${year}-eager`);
  describe.skipIf(!tree || missing("gdb"))(`the globals of xv6 ${year}`, () => {
    it("print as in gdb", () => comparePrint(join(tree, "kernel"), globalsOf(join(tree, "kernel"))));
    it("have the types that gdb shows", () => compareTypes(join(tree, "kernel"), globalsOf(join(tree, "kernel"))));
  });
}
