import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { I386 } from "../../arch/x86/architecture.js";
import { ExpressionError, formatValue, readVariable } from "../../replay/expressions/index.js";
import { buildSample, openImage } from "../debuginfo/sample.js";
import { missing } from "../support/tools.js";

const REGISTERS = [...I386.registers.general, "eip"];
const STACK_BYTES = 512;
/** gdb assumes that a call changes no register that the call-frame information is silent about. */
const GDB_CONVENTION = { ...I386.registers, calleeSaved: [0, 1, 2, 3, 5, 6, 7] };

/** Runs the sample in QEMU, and returns what gdb sees before each instruction. */
function stepThrough(path) {
  const script = `
    set width 0
    set charset ASCII
    set print entry-values no
    set print frame-arguments all
    set print frame-info location-and-address
    target remote | exec timeout 100 qemu-system-i386 -nic none -display none -serial none -monitor none -S -gdb stdio -kernel ${path}
    tbreak *main
    continue
    while $pc != &finished
      echo <<stop>>
      printf "${REGISTERS.map(() => "%u").join(" ")}\\n", ${REGISTERS.map((name) => `$${name}`).join(", ")}
      output/u *(unsigned (*)[${STACK_BYTES / 4}])((char *)&stack_top - ${STACK_BYTES})
      printf "\\n%d\\n", *(int *)&sink
      backtrace -full
      echo <<end>>
      stepi
    end
    echo <<finished>>
    kill`;
  writeFileSync(`${path}.gdb`, `set print repeats 0\n${script}\n`);
  // QEMU can be gone before gdb has finished its `kill`, so the marker shows success and the exit status does not.
  const { stdout: output, stderr } = spawnSync("gdb", ["-nx", "-batch", "-x", `${path}.gdb`, path], {
    encoding: "latin1",
    maxBuffer: 1 << 28,
  });
  expect(output.includes("<<finished>>"), stderr).toBe(true);
  return [...output.matchAll(/<<stop>>(.*)\n\{(.*)\}\n(.*)\n([\s\S]*?)<<end>>/g)].map(
    ([, registers, stack, sink, backtrace]) => ({
      registers: new Map(registers.split(" ").map((value, number) => [number, Number(value)])),
      stack: new Uint8Array(Uint32Array.from(stack.split(", "), Number).buffer),
      sink: new Uint8Array(Int32Array.of(Number(sink)).buffer),
      frames: backtrace
        .split(/^#\d+ +/m)
        .slice(1)
        .map(parseFrame),
    }),
  );
}

function parseFrame(text) {
  const [, name, parameters, line, locals] = /^(?:0x\w+ in )?(\w+) \((.*)\) at .*:(\d+)\n([\s\S]*)/.exec(text);
  const variables = [
    ...parameters.split(/, (?=\w+=)/).map((parameter) => parameter.replace("=", " = ")),
    ...locals.split("\n").map((local) => local.trim()),
  ];
  return { name, line: Number(line), variables: variables.filter((variable) => variable.includes(" = ")) };
}

/** The same backtrace, from call-frame information, call sites and location expressions. */
function backtrace(image, stop) {
  const stackStart = image.symbolNamed("stack_top").address - STACK_BYTES;
  const readMemory = (address, length) => {
    if (address === image.symbolNamed("sink").address) return stop.sink;
    const offset = address - stackStart;
    return offset >= 0 && offset + length <= STACK_BYTES
      ? stop.stack.subarray(offset, offset + length)
      : image.elf.readInitialMemory(address, length);
  };
  const frameAt = (pc, registers) => {
    const target = { pc, readMemory, register: (number) => registers.get(number) };
    const unwound = image.unwind(pc, target, GDB_CONVENTION);
    if (!unwound) return undefined;
    const { returnAddress } = unwound;
    const caller = frameAt(returnAddress - 1, unwound.registers);
    const jumps = image.tailCallsBetween(returnAddress, pc);
    const entryValue = (number) => caller && image.entryValue(number, pc, returnAddress, caller);
    return { ...target, cfa: () => unwound.cfa, entryValue, caller, jumps };
  };

  const frames = [];
  const words = new Map([...stop.registers].map(([number, value]) => [number, BigInt(value >>> 0)]));
  for (let frame = frameAt(stop.registers.get(REGISTERS.indexOf("eip")), words); frame; frame = frame.caller) {
    const { pc, cfa, register, entryValue, jumps } = frame;
    const byName = (ask) => (name) => ask(REGISTERS.indexOf(name));
    const scope = {
      arch: I386,
      images: [image],
      pc,
      readMemory,
      cfa,
      register: byName(register),
      entryValue: byName(entryValue),
    };
    image.framesAt(pc).forEach(({ function: name, line }, depth) => {
      const variables = image.variablesAt(pc, depth).map((variable) => `${variable.name} = ${show(variable, scope)}`);
      frames.push({ name, line: depth === 0 ? image.statementAt(pc).line : line, variables });
    });
    for (const jump of jumps)
      frames.push({ name: image.functionAt(jump - 1).name, line: image.statementAt(jump - 1).line });
  }
  return frames;
}

function show(variable, scope) {
  try {
    return formatValue(readVariable(variable, scope), scope, { style: "local" });
  } catch (error) {
    if (error instanceof ExpressionError) return `<error reading variable: ${error.message}>`;
    throw error;
  }
}

/**
 * The recorded stack does not hold `calls`. Where clang describes only the first half of a variable, gdb shows the
 * other half of `both` as a synthetic pointer and makes up zeros for that of `wide`. It lists an inlined function's
 * locals a second time, as optimized out.
 */
function comparable(variables, command) {
  const skipped = command.startsWith("clang") ? /^(calls|wide) / : /^calls /;
  const kept = variables
    .filter((variable) => !skipped.test(variable))
    .map((variable) => variable.replace("high = <synthetic pointer>", "high = <optimized out>"));
  const lost = (variable) => variable.endsWith("= <optimized out>");
  const known = kept.filter((variable) => !lost(variable)).map((variable) => variable.split(" ")[0]);
  return [...new Set(kept)].filter((variable) => !lost(variable) || !known.includes(variable.split(" ")[0])).sort();
}

for (const command of [
  "gcc -O0 -gdwarf-2",
  "gcc -O2 -gdwarf-4 -fno-asynchronous-unwind-tables",
  "gcc -O2 -gdwarf-5",
  "clang -O2 -gdwarf-5",
]) {
  describe.skipIf(missing(command.split(" ")[0], "ld", "gdb", "qemu-system-i386"))(`the sample from ${command}`, () => {
    it("has gdb's frames, lines and variables at every instruction that it runs", async ({ annotate }) => {
      const path = buildSample(command);
      const image = openImage(path);
      const stops = stepThrough(path);
      expect(stops.length).toBeGreaterThan(150);
      let values = 0;
      for (const stop of stops) {
        const where = `at ${stop.registers.get(REGISTERS.indexOf("eip")).toString(16)}`;
        const all = backtrace(image, stop);
        // At the first instruction of an inlined call gdb hides its frame, until the user steps into it.
        const hidden = all.length - stop.frames.length;
        const inlined = image.inlineStackAt(stop.registers.get(REGISTERS.indexOf("eip"))).length - 1;
        expect(hidden >= 0 && hidden <= inlined, where).toBe(true);
        all.slice(hidden).forEach(({ name, line, variables }, depth) => {
          const theirs = stop.frames[depth];
          expect(`${name}:${line}`, where).toBe(`${theirs.name}:${theirs.line}`);
          if (!variables) return;
          expect(comparable(variables, command), where).toEqual(comparable(theirs.variables, command));
          values += comparable(variables, command).length;
        });
      }
      await annotate(`${stops.length} stops, ${values} values`);
    });
  });
}
