import * as Arr from "effect/Array"
import * as Bytes from "effect/Bytes"
import * as Effect from "effect/Effect"
import type * as Scope from "effect/Scope"
import * as Socket from "effect/socket/Socket"
import { connectionFault, type Fault, ProtocolViolation } from "../protocol/fault.ts"
import type { Input } from "../protocol/input.ts"
import * as Utf8 from "../support/utf8.ts"

/** An open socket whose failures are faults. */
export interface Channel {
  /** The socket's own operations, so that `SocketLoops` does not pay for error mapping on every chunk. */
  readonly raw: { readonly pull: Socket.Reader["pull"]; readonly writer: Socket.Writer }
  readonly pull: Effect.Effect<Uint8Array, Fault>
  write(chunks: ReadonlyArray<Uint8Array>): Effect.Effect<void, Fault>
  /** Makes the socket close with a TCP reset. Otherwise the kernel keeps sending writes whose calls have failed. */
  resetOnClose(): void
}

/** The close code that asks the platform's socket for a reset. It is WebSocket's first code for applications. */
const RESET_CODE = 4000

export const toFault = ({ reason }: Socket.SocketError): Fault => {
  if (reason._tag === "SocketCloseError")
    return connectionFault("ConnectionFailed", "The server closed the connection.")
  const what = reason._tag === "SocketOpenError" ? "Cannot connect" : "The connection broke"
  const why = reason.cause instanceof Error ? reason.cause.message : reason.message
  return connectionFault("ConnectionFailed", `${what}: ${why}.`, reason.cause)
}

export const open = Effect.fnUntraced(function* (
  dial: Effect.Effect<Socket.Socket>
): Effect.fn.Return<Channel, Socket.SocketError, Scope.Scope> {
  const socket = yield* dial
  const { pull } = yield* socket.reader
  const writer = yield* socket.writer
  let closeCode: number | undefined
  // Without a close event, a socket would wait for a stalled server to take the unsent bytes.
  yield* Effect.addFinalizer(() => Effect.ignore(writer.write(new Socket.CloseEvent(closeCode))))
  return {
    resetOnClose: () => void (closeCode = RESET_CODE),
    raw: { pull, writer },
    pull: Effect.mapBoth(pull, { onSuccess: (chunks) => Bytes.concat(chunks.map(Utf8.toBytes)), onFailure: toFault }),
    write: (chunks) =>
      Arr.isReadonlyArrayNonEmpty(chunks) ? Effect.mapError(writer.writeAll(chunks), toFault) : Effect.void
  }
}, Effect.mapError(toFault))

/** Converts anything that a parser throws to a fault. */
export const thrownFault = (thrown: unknown): Fault =>
  thrown instanceof ProtocolViolation
    ? thrown.fault
    : connectionFault("ProtocolError", "The reply could not be read.", thrown)

/** Reads until `decode` returns a result. For exchanges outside the pipeline, such as the handshake. */
export const receive = Effect.fnUntraced(function* <A>(channel: Channel, input: Input, decode: () => A | undefined) {
  while (true) {
    const result = yield* Effect.try({ try: decode, catch: thrownFault })
    if (result !== undefined) return result
    input.feed(yield* channel.pull)
  }
})
