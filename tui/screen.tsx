/** The Ink components. They show what the controller and the panes have drawn, and never read the machine. */
import { Box, Text } from "ink";
import type { ReactElement } from "react";
import { header, keyLine, messageLine, titleOf } from "./chrome.js";
import type { Controller } from "./controller.js";
import type { Desk } from "./desk.js";
import { type Layout, type Size, SMALLEST, slotsOf } from "./layout.js";
import { type Line, span, toAnsi, wrap } from "./text.js";

function Lines({ lines, size, hasColor }: { lines: Line[]; size: Size; hasColor: boolean }): ReactElement {
  return (
    <Box flexDirection="column" flexShrink={0} width={size.width} height={size.height}>
      {lines.slice(0, size.height).map((line, row) => (
        // biome-ignore lint/suspicious/noArrayIndexKey: a row is its place on the screen.
        <Text key={row}>{toAnsi(line, size.width, hasColor) || " "}</Text>
      ))}
    </Box>
  );
}

/** The rows at which a title rule meets one side of a layout. */
function rulesAt(layout: Layout, side: 0 | -1, top = 0): number[] {
  if (!("parts" in layout)) return [top];
  if (layout.direction === "row") return rulesAt(layout.parts.at(side) as Layout, side, top);
  return layout.parts.flatMap((part) => {
    top += part.height;
    return rulesAt(part, side, top - part.height);
  });
}

function divider(left: Layout, right: Layout): Line[] {
  const [fromLeft, fromRight] = [rulesAt(left, -1), rulesAt(right, 0)];
  return Array.from({ length: left.height }, (_, row) => {
    const junction = "│├┤┼"[2 * Number(fromLeft.includes(row)) + Number(fromRight.includes(row))];
    return [span(row === 0 ? "┬" : junction, "muted")];
  });
}

function Panes({ desk, layout, hasColor }: { desk: Desk; layout: Layout; hasColor: boolean }): ReactElement {
  if (!("parts" in layout)) {
    const lines = [titleOf(desk, layout), ...desk.frontOf(layout.areas).drawing.lines];
    return <Lines lines={lines} size={layout} hasColor={hasColor} />;
  }
  const { direction, parts, height } = layout;
  return (
    <Box flexDirection={direction} flexShrink={0}>
      {parts.map((part, index) => (
        <Box key={slotsOf(part)[0].areas[0]} flexShrink={0}>
          {direction === "row" && index > 0 && (
            <Lines lines={divider(parts[index - 1], part)} size={{ width: 1, height }} hasColor={hasColor} />
          )}
          <Panes desk={desk} layout={part} hasColor={hasColor} />
        </Box>
      ))}
    </Box>
  );
}

export function Screen({ controller, hasColor }: { controller: Controller; hasColor: boolean }): ReactElement {
  const { desk } = controller;
  const { width, height } = desk.size;
  if (controller.isTooSmall) {
    const text = `This terminal is too small: it is ${width}x${height}, and Faultline needs ${SMALLEST.width}x${SMALLEST.height}. Enlarge it, or press q to quit.`;
    return <Lines lines={wrap(text, width).map((line) => [line])} size={desk.size} hasColor={hasColor} />;
  }
  return (
    <Box flexDirection="column">
      <Lines lines={[header(controller)]} size={{ width, height: 1 }} hasColor={hasColor} />
      <Panes desk={desk} layout={desk.layout} hasColor={hasColor} />
      <Lines lines={[messageLine(controller), keyLine(controller)]} size={{ width, height: 2 }} hasColor={hasColor} />
    </Box>
  );
}
