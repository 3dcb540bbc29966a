/**
 * Streams one server's keys at the consumer's pace.
 *
 * A dump must never be left unread, because memcached holds locks while it waits to send it. Up to 1.6.18 that blocks
 * every worker thread which touches certain keys, and in any version it blocks a worker that is asked for a second
 * dump. So keys go into a bounded buffer. When that is full the connection is closed, and once it is empty a new dump
 * starts and skips to where the last one stopped.
 */
import type { Done } from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import * as Queue from "effect/Queue"
import * as Stream from "effect/Stream"
import type { ConnectOptions } from "../handshake/serialConnection.ts"
import { type Fault, refusal } from "../protocol/fault.ts"
import { ScanCursor } from "./cursor.ts"
import { dump, orderOf, type ItemHandler, type DumpStatus } from "./dump.ts"
import { decodeKey, type DumpedItem } from "./dumpParser.ts"

const MAX_BUFFERED_CHARS = 8 * 1024 * 1024
const KEYS_PER_GROUP = 1000

/** While a dump is open, the consumer gets at most this many keys at once. */
const MAX_KEYS_DURING_DUMP = 64
/** While a dump is open, the consumer keeps the event loop for about this long before it has to yield. */
const MAX_BLOCK_MILLIS = 10

const cursorLost = refusal(
  "ServerError",
  "The scan had paused for its reader, and the server's keys changed too much to go on. Scan again, and read faster or under a longer prefix."
)

/** The keys that wait for the consumer, without their prefix. Each group is one JSON string, to save memory. */
class KeyBuffer {
  readonly #queue: Queue.Queue<string, Fault | Done>
  readonly #prefix: string
  readonly #isEmpty = Latch.makeUnsafe(true)
  #chars = 0
  unreadableKeys = 0
  isDumpOpen = true

  constructor(queue: Queue.Queue<string, Fault | Done>, prefix: string) {
    this.#queue = queue
    this.#prefix = prefix
  }

  get isFull(): boolean {
    return this.#chars >= MAX_BUFFERED_CHARS
  }

  get untilEmpty(): Effect.Effect<void> {
    return this.#isEmpty.await
  }

  add(items: ReadonlyArray<DumpedItem>, nowSeconds: number): void {
    const suffixes: Array<string> = []
    for (const item of items) {
      // memcached still dumps an item for one second after reads treat it as expired.
      if (item.expiresAt <= nowSeconds) continue
      const key = decodeKey(item.key)
      if (key === undefined) this.unreadableKeys++
      else if (key.startsWith(this.#prefix)) suffixes.push(key.slice(this.#prefix.length))
    }
    for (let at = 0; at < suffixes.length; at += KEYS_PER_GROUP) {
      const group = JSON.stringify(suffixes.slice(at, at + KEYS_PER_GROUP))
      this.#chars += group.length
      this.#isEmpty.closeUnsafe()
      Queue.offerUnsafe(this.#queue, group)
    }
  }

  /** The consumer's synchronous work keeps the dump from being read, so a slow consumer gets few keys at a time. */
  toStream(): Stream.Stream<ReadonlyArray<string>, Fault> {
    let keys: ReadonlyArray<string> = []
    let next = 0
    let keysPerPull = 1
    let givenAt = 0
    let yieldedAt = 0
    const refill = Effect.map(Queue.take(this.#queue), (group) => {
      this.#chars -= group.length
      keys = JSON.parse(group) as ReadonlyArray<string>
      next = 0
    })
    const pull = Effect.gen({ self: this }, function* () {
      const now = performance.now()
      const wasSlow = now - givenAt > MAX_BLOCK_MILLIS / 2
      keysPerPull = wasSlow ? 1 : Math.min(2 * keysPerPull, MAX_KEYS_DURING_DUMP)
      if (this.isDumpOpen && now - yieldedAt > MAX_BLOCK_MILLIS) {
        yield* Effect.yieldNow
        yieldedAt = performance.now()
      }
      if (next >= keys.length) {
        // Signalled only here, so that the next dump does not start while the consumer is busy with a whole group.
        if (this.#chars === 0) this.#isEmpty.openUnsafe()
        yield* refill
      }
      givenAt = performance.now()
      const given = keys.slice(next, this.isDumpOpen ? next + keysPerPull : undefined)
      next += given.length
      return given
    })
    return Stream.fromEffectRepeat(pull)
  }
}

/** Handles one dump: skips to the previous pass's cursor, and then buffers keys until the buffer is full. */
class DumpPass {
  readonly #buffer: KeyBuffer
  readonly #cursor: ScanCursor | undefined
  /** The key order of the first pass. A cursor is useless in a dump with another order. */
  order: DumpStatus["order"]
  nowSeconds = 0
  /** True until the previous pass's cursor has been found. If it is still true when the dump ends, the scan fails. */
  isSkipping: boolean
  /** Where the next pass resumes. Started when the buffer is full. */
  nextCursor: ScanCursor | undefined

  constructor(buffer: KeyBuffer, previous: DumpPass | undefined) {
    this.#buffer = buffer
    this.#cursor = previous?.nextCursor
    this.order = previous?.order
    this.isSkipping = previous !== undefined
  }

  readonly receive: ItemHandler = (items, status) => {
    const cursor = this.#cursor
    this.nowSeconds = status.nowSeconds
    // In another order the cursor cannot be found. The dump ends while still skipping, which fails the scan.
    if (cursor === undefined) this.order = status.order
    else if (status.order === undefined || status.order !== this.order) return false
    if (this.#buffer.isFull) this.nextCursor ??= new ScanCursor(status.nowSeconds)
    const fresh: Array<DumpedItem> = []
    for (const item of items) {
      if (this.isSkipping && cursor!.canResumeAt(item.key)) {
        this.isSkipping = false
        // The last pass held these back.
        this.#buffer.add(cursor!.items, cursor!.dumpedAtSeconds)
      }
      if (this.isSkipping || cursor?.has(item.key)) continue
      if (this.nextCursor === undefined) fresh.push(item)
      else if (!this.nextCursor.isComplete) this.nextCursor.add(item)
    }
    this.#buffer.add(fresh, this.nowSeconds)
    return this.nextCursor?.isComplete !== true
  }
}

/** Runs dumps until one reaches the end of the server's keys. */
const fill = Effect.fnUntraced(function* (buffer: KeyBuffer, options: ConnectOptions): Effect.fn.Return<void, Fault> {
  let previous: DumpPass | undefined
  while (true) {
    const pass: DumpPass = new DumpPass(buffer, previous)
    buffer.isDumpOpen = true
    yield* dump(options, pass.receive)
    buffer.isDumpOpen = false
    if (pass.isSkipping) return yield* Effect.fail(cursorLost)
    const reachedEnd = pass.nextCursor?.isComplete !== true
    if (reachedEnd) {
      // The table may have grown between the last `stats` and the start of the dump.
      if (previous !== undefined && (yield* orderOf(options)) !== pass.order) return yield* Effect.fail(cursorLost)
      return buffer.add(pass.nextCursor?.items ?? [], pass.nowSeconds)
    }
    yield* buffer.untilEmpty
    previous = pass
  }
})

/** The keys that start with `prefix`, with the prefix removed. `untilClosed` ends the dumps when the client closes. */
export const scanServer = (
  options: ConnectOptions & { readonly name: string },
  prefix: string,
  untilClosed: (reading: Effect.Effect<void, Fault>) => Effect.Effect<void, Fault>
): Stream.Stream<ReadonlyArray<string>, Fault> =>
  Stream.unwrap(
    Effect.gen(function* () {
      const queue = yield* Queue.unbounded<string, Fault | Done>()
      const buffer = new KeyBuffer(queue, prefix)
      const warn = Effect.suspend(() =>
        buffer.unreadableKeys === 0
          ? Effect.void
          : Effect.logWarning(`A scan of ${options.name} left out keys that are not UTF-8: ${buffer.unreadableKeys}.`)
      )
      yield* untilClosed(fill(buffer, options)).pipe(Effect.andThen(warn), Queue.into(queue), Effect.forkScoped)
      return buffer.toStream()
    })
  )
