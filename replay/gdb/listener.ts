import { once } from "node:events";
import { type AddressInfo, createServer, type Server, type Socket } from "node:net";
import { BadInput } from "../../base/bad-input.js";
import { type Parting, serve } from "./connection.js";
import type { Stub } from "./stub.js";

/** The protocol has no authentication, so no other machine may reach it. */
export const LOOPBACK = "127.0.0.1";
/** How long a new client waits for the one before it to be gone. */
const HANDOVER_MS = 500;

/** A TCP port that serves one gdb at a time. */
export class Listener {
  private constructor(private readonly server: Server) {}

  /** Port 0 takes any free one. */
  static async open(port: number, advice = "Name another with --port, or let --port 0 pick one."): Promise<Listener> {
    const server = createServer({ noDelay: true });
    try {
      await once(server.listen(port, LOOPBACK), "listening");
    } catch (error) {
      const { code, message } = error as NodeJS.ErrnoException;
      const cause = code === "EADDRINUSE" ? "is in use" : `cannot be opened (${message})`;
      throw new BadInput(`port ${port} ${cause}. ${advice}`);
    }
    return new Listener(server);
  }

  get address(): AddressInfo {
    return this.server.address() as AddressInfo;
  }

  /** Serves each client with a new stub, until one says `kill`. The timeline stays where the last one left it. */
  serveUntilKilled(
    createStub: () => Stub | Promise<Stub>,
    onParting: (how: Parting) => void = () => {},
  ): Promise<void> {
    let current: Promise<void> | undefined;
    let stub: Stub | Promise<Stub> | undefined;
    return new Promise((resolve, reject) => {
      const attend = async (socket: Socket): Promise<void> => {
        try {
          stub = createStub();
          const how = await serve(await stub, socket, socket);
          onParting(how);
          if (how === "killed") resolve();
        } finally {
          socket.destroySoon();
        }
      };
      this.server.on("connection", async (socket) => {
        socket.on("error", () => socket.destroy());
        // A client that has left already is not found out before its stub is ready.
        await Promise.allSettled([stub]);
        if (current) await Promise.race([current, new Promise((done) => setTimeout(done, HANDOVER_MS).unref())]);
        if (current || socket.destroyed) {
          socket.destroy();
          return;
        }
        current = attend(socket)
          .catch(reject)
          .finally(() => {
            current = undefined;
          });
      });
    });
  }

  close(): void {
    this.server.close();
  }
}
