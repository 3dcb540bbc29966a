import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Socket from "effect/socket/Socket"
import type * as Net from "node:net"

const READ_BUFFER_BYTES = 128 * 1024

type Resume<A> = (result: Effect.Effect<A, Socket.SocketError>) => void

export interface Connector {
  readonly connect: (onread: Net.OnReadOpts) => Net.Socket
  readonly readyEvent: "connect" | "secureConnect"
  /** Restates one of Node's errors so that it says what to change. */
  readonly explain: (error: Error) => Error
}

/**
 * A socket for one connection. Unlike `NodeSocket` it reads through `onread` into one reused buffer, which skips Node's
 * streams and an allocation per read. A chunk is therefore valid only until the next pull.
 */
export const make = ({ connect, explain, readyEvent }: Connector): Socket.Socket => {
  let connection: Net.Socket | undefined
  let buffer = new Uint8Array(READ_BUFFER_BYTES)
  let isBufferLent = false
  let unread: Array<Uint8Array> = []
  let failure: Socket.SocketError | undefined
  let onReady: Resume<void> | undefined
  let onReadable: Resume<Arr.NonEmptyReadonlyArray<Uint8Array>> | undefined
  let onDrained: Resume<void> | undefined

  const deliver = (): void => {
    const [resume, chunks] = [onReadable, unread]
    if (resume === undefined || (chunks.length === 0 && failure === undefined)) return
    onReadable = undefined
    unread = []
    resume(Arr.isArrayNonEmpty(chunks) ? Effect.succeed(chunks) : Effect.fail(failure!))
  }

  const fail = (reason: Socket.SocketErrorReason): void => {
    failure ??= new Socket.SocketError({ reason })
    onReady?.(Effect.fail(failure))
    deliver()
    onDrained?.(Effect.fail(failure))
  }

  const onError = (error: Error): void => {
    const cause = explain(error)
    fail(
      onReady === undefined
        ? new Socket.SocketReadError({ cause })
        : new Socket.SocketOpenError({ kind: "Unknown", cause })
    )
  }

  const onread: Net.OnReadOpts = {
    // Node asks after every read. A reader that has not come back for more may still be using the buffer.
    buffer: () => (isBufferLent ? (buffer = new Uint8Array(READ_BUFFER_BYTES)) : buffer),
    callback: (size, filled) => {
      unread.push(filled.subarray(0, size))
      isBufferLent = true
      deliver()
      return true
    }
  }

  const open = Effect.callback<void, Socket.SocketError>((resume) => {
    onReady = resume
    try {
      // The client's timer keeps the process alive while calls wait, so an idle socket need not.
      connection = connect(onread).unref()
    } catch (error) {
      return onError(error as Error)
    }
    const onClosed = (): void => fail(new Socket.SocketCloseError({ code: 1000 }))
    connection.on("error", onError).on("end", onClosed).on("close", onClosed)
    connection.on("drain", () => onDrained?.(Effect.void))
    connection.once(readyEvent, () => {
      onReady = undefined
      resume(Effect.void)
    })
  })

  const pull = Effect.callback<Arr.NonEmptyReadonlyArray<Uint8Array>, Socket.SocketError>((resume) => {
    isBufferLent = unread.length > 0
    onReadable = resume
    deliver()
  })

  const destroy = Effect.sync(() => void connection?.destroy())

  // Node joins the writes that wait behind an unfinished one. Over TLS each must stay a record of its own.
  const onWritten =
    readyEvent === "secureConnect"
      ? (): void => (connection!.writableLength === 0 ? onDrained?.(Effect.void) : undefined)
      : undefined

  const writeAll: Socket.Writer["writeAll"] = (chunks) =>
    Effect.callback((resume) => {
      if (failure !== undefined) return resume(Effect.fail(failure))
      const socket = connection!
      if (chunks.length > 1) socket.cork()
      for (let i = 0; i < chunks.length; i++) socket.write(chunks[i]!, i === chunks.length - 1 ? onWritten : undefined)
      if (chunks.length > 1) socket.uncork()
      if (onWritten !== undefined ? socket.writableLength > 0 : socket.writableNeedDrain) onDrained = resume
      else resume(Effect.void)
    })

  return Socket.make({
    reader: Effect.addFinalizer(() => destroy).pipe(
      Effect.andThen(open),
      Effect.as({ pull, upgrade: Socket.SocketUpgradeError.unsupported })
    ),
    writer: Effect.succeed({ writeAll, write: (chunk) => (Socket.isCloseEvent(chunk) ? destroy : writeAll([chunk])) })
  })
}
