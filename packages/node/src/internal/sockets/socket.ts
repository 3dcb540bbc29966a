import * as Arr from "effect/Array"
import * as Effect from "effect/Effect"
import * as Socket from "effect/socket/Socket"
import type * as Net from "node:net"
import { connectFirst } from "./happyEyeballs.ts"

const READ_BUFFER_BYTES = 128 * 1024

const NORMAL_CLOSE_CODE = 1000

/** Before version 2.8, Deno throws when a socket is given `onread`. */
const HAS_ONREAD = !/^(1\.|2\.[0-7]\.)/.test(process.versions["deno"] ?? "")

type Resume<A> = (result: Effect.Effect<A, Socket.SocketError>) => void

export interface Connector {
  /** Each function starts to connect to one of the server's addresses, the preferred one first. */
  readonly attempts: Arr.NonEmptyReadonlyArray<(onread: Net.OnReadOpts | undefined) => Net.Socket>
  /** Starts TLS on a connected socket. The TCP socket is opened separately, because Node cannot reset a TLS socket. */
  readonly secure: ((socket: Net.Socket) => Net.Socket) | undefined
}

/**
 * A socket for one connection. Unlike `NodeSocket` it reads through `onread` into one reused buffer, which skips Node's
 * streams and an allocation per read. A chunk is therefore valid only until the next pull. Node offers no `onread`
 * for TLS on top of another socket. `explain` restates one of Node's errors so that it says what to change.
 */
export const make = (connector: Effect.Effect<Connector, Error>, explain: (error: Error) => Error): Socket.Socket => {
  let secure: Connector["secure"]
  /** The TCP or unix socket. */
  let transport: Net.Socket | undefined
  /** The socket to read and write: the TLS socket, or `transport` when there is no TLS. */
  let connection: Net.Socket | undefined
  let cancelAttempts: (() => void) | undefined
  let buffer = new Uint8Array(READ_BUFFER_BYTES)
  let isBufferInUse = false
  let unread: Array<Uint8Array> = []
  let failure: Socket.SocketError | undefined
  let resumeOpen: Resume<void> | undefined
  let resumePull: Resume<Arr.NonEmptyReadonlyArray<Uint8Array>> | undefined
  let resumeWrite: Resume<void> | undefined

  const deliver = (): void => {
    const [resume, chunks] = [resumePull, unread]
    if (resume === undefined || (chunks.length === 0 && failure === undefined)) return
    resumePull = undefined
    unread = []
    resume(Arr.isArrayNonEmpty(chunks) ? Effect.succeed(chunks) : Effect.fail(failure!))
  }

  const fail = (reason: Socket.SocketErrorReason): void => {
    failure ??= new Socket.SocketError({ reason })
    resumeOpen?.(Effect.fail(failure))
    deliver()
    resumeWrite?.(Effect.fail(failure))
  }

  const cannotOpen = (error: Error) => new Socket.SocketOpenError({ kind: "Unknown", cause: explain(error) })

  const onError = (error: Error): void =>
    fail(resumeOpen === undefined ? new Socket.SocketReadError({ cause: explain(error) }) : cannotOpen(error))

  const onChunk = (chunk: Uint8Array): void => {
    unread.push(chunk)
    deliver()
  }

  const onread: Net.OnReadOpts = {
    // Node calls this after every read. Usually the reader has pulled again by then, and the buffer is free for reuse.
    buffer: () => (isBufferInUse ? (buffer = new Uint8Array(READ_BUFFER_BYTES)) : buffer),
    callback: (size, filled) => {
      isBufferInUse = true
      onChunk(filled.subarray(0, size))
      return true
    }
  }

  const onOpened = (): void => {
    // Again, since Bun 1.2 and Deno 2.5 do not carry it over from the socket that was connecting.
    connection!.unref()
    const resume = resumeOpen
    resumeOpen = undefined
    resume?.(Effect.void)
  }

  const onConnected = (socket: Net.Socket): void => {
    transport = socket
    try {
      connection = secure?.(socket) ?? socket
    } catch (error) {
      return onError(error as Error)
    }
    if (secure !== undefined || !HAS_ONREAD) connection.on("data", onChunk)
    const onClosed = (): void => fail(new Socket.SocketCloseError({ code: NORMAL_CLOSE_CODE }))
    connection.on("error", onError).on("end", onClosed).on("close", onClosed)
    connection.on("drain", () => resumeWrite?.(Effect.void))
    if (secure === undefined) onOpened()
    // An earlier listener may have refused the certificate.
    else connection.once("secureConnect", () => connection!.destroyed || onOpened())
  }

  const destroy = Effect.sync(() => {
    cancelAttempts?.()
    connection?.destroy()
    transport?.destroy()
  })

  /** Sends a TCP reset. After a normal close the kernel would still deliver writes that have timed out. */
  const reset = Effect.sync(() => {
    try {
      transport?.resetAndDestroy()
    } catch {
      // A unix socket has no reset, and needs none: its bytes are with the server as soon as they are written.
    }
  })

  const close = ({ code }: Socket.CloseEvent): Effect.Effect<void> =>
    code === NORMAL_CLOSE_CODE ? destroy : Effect.andThen(reset, destroy)

  const open = connector.pipe(
    Effect.mapError((error) => new Socket.SocketError({ reason: cannotOpen(error) })),
    Effect.flatMap((found) =>
      Effect.callback<void, Socket.SocketError>((resume) => {
        resumeOpen = resume
        secure = found.secure
        const reader = secure === undefined && HAS_ONREAD ? onread : undefined
        // The client's timer keeps the process alive while calls wait, so an idle socket need not.
        const starts = Arr.map(found.attempts, (connect) => () => connect(reader).unref())
        cancelAttempts = connectFirst(starts, onConnected, onError)
        return destroy
      })
    )
  )

  const pull = Effect.callback<Arr.NonEmptyReadonlyArray<Uint8Array>, Socket.SocketError>((resume) => {
    isBufferInUse = unread.length > 0 // The reader is done with the chunks of its last pull.
    resumePull = resume
    deliver()
  })

  // Node would merge writes that queue behind an unfinished one into a large write, whose end memcached with TLS may
  // leave unread. So a TLS write waits until Node's buffer is empty.
  const onWritten = (): void => (connection!.writableLength === 0 ? resumeWrite?.(Effect.void) : undefined)

  const writeAll: Socket.Writer["writeAll"] = (chunks) =>
    Effect.callback((resume) => {
      if (failure !== undefined) return resume(Effect.fail(failure))
      const socket = connection!
      if (chunks.length > 1) socket.cork()
      const afterLast = secure && onWritten
      for (let i = 0; i < chunks.length; i++) socket.write(chunks[i]!, i === chunks.length - 1 ? afterLast : undefined)
      if (chunks.length > 1) socket.uncork()
      if (secure !== undefined ? socket.writableLength > 0 : socket.writableNeedDrain) resumeWrite = resume
      else resume(Effect.void)
    })

  return Socket.make({
    reader: Effect.addFinalizer(() => destroy).pipe(
      Effect.andThen(open),
      Effect.as({ pull, upgrade: Socket.SocketUpgradeError.unsupported })
    ),
    writer: Effect.succeed({
      writeAll,
      write: (chunk) => (Socket.isCloseEvent(chunk) ? close(chunk) : writeAll([chunk]))
    })
  })
}
