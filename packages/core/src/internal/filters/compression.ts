import * as Effect from "effect/Effect"
import type { Compression, Service } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { toOutcome } from "../backend/replies.ts"
import { DEFAULT_PENDING_BYTES } from "../support/limits.ts"
import * as Utf8 from "../support/utf8.ts"
import { executeEach, fromFunction, mapCommands, mapValues } from "./filter.ts"

type Call = Effect.Effect<unknown, MemcachedError.MemcachedError>
type Write = Command.Store | Command.Upsert

const carriesValue = (command: Command.Command): command is Write =>
  command._tag === "Store" || command._tag === "Upsert"

/** Starts calls in the order in which they joined, however long each takes to prepare. */
class Line {
  readonly #places = new Set<{ start: (() => void) | undefined }>()
  #bytes = 0

  get isEmpty(): boolean {
    return this.#places.size === 0
  }

  join(bytes: number, prepare: Effect.Effect<Call, MemcachedError.MemcachedError>): Call {
    return Effect.suspend(() => {
      if (bytes > 0 && this.#bytes > DEFAULT_PENDING_BYTES) {
        return Effect.fail(
          MemcachedError.make(
            "Overloaded",
            `Over ${DEFAULT_PENDING_BYTES} bytes are waiting to be compressed. Write less at once.`
          )
        )
      }
      const place: { start: (() => void) | undefined } = { start: undefined }
      this.#places.add(place)
      this.#bytes += bytes
      const leave = (): void => {
        if (this.#places.delete(place)) this.#bytes -= bytes
      }
      const waitForTurn = (call: Call): Call =>
        Effect.callback((resume) => {
          place.start = () => {
            leave()
            resume(call)
          }
          // Resuming from in here would start the call only after those behind it.
          queueMicrotask(this.#advance)
        })
      return Effect.onError(Effect.flatMap(prepare, waitForTurn), () =>
        Effect.sync(() => {
          leave()
          queueMicrotask(this.#advance)
        })
      )
    })
  }

  readonly #advance = (): void => {
    for (const { start } of this.#places) {
      if (start === undefined) return
      start()
    }
  }
}

/** Compresses large values on the way in and restores them on the way out. Callers never see the flag bit. */
export const withCompression = (backend: Service, { compress, decompress, flag, threshold }: Compression): Service => {
  const line = new Line()

  const inflating = mapValues(backend, (reply) => {
    if ((reply.flags & flag) === 0) return Effect.succeed(reply)
    return toOutcome(
      Effect.map(decompress(reply.value), (value) => ({ ...reply, value, flags: (reply.flags ^ flag) >>> 0 }))
    )
  })

  const isLarge = (command: Command.Command): command is Write =>
    carriesValue(command) && Utf8.byteLength(command.value) >= threshold

  const deflate = (command: Command.Keyed): Effect.Effect<Command.Keyed, MemcachedError.MemcachedError> => {
    if (!isLarge(command)) return Effect.succeed(command)
    const bytes = Utf8.toBytes(command.value)
    return Effect.map(compress(bytes), (value) =>
      value.length < bytes.length ? { ...command, value, flags: (command.flags | flag) >>> 0 } : command
    )
  }

  const prepare = (command: Command.Command): Effect.Effect<Call, MemcachedError.MemcachedError> => {
    if (command._tag === "Batch") {
      const deflated = Effect.forEach(command.commands, (each) => toOutcome(deflate(each)), { concurrency: 4 })
      return Effect.map(deflated, (entries) => executeEach(inflating, entries))
    }
    return isLarge(command)
      ? Effect.map(deflate(command), inflating.execute)
      : Effect.succeed(inflating.execute(command))
  }

  const ordered = fromFunction((command) => {
    const commands = command._tag === "Batch" ? command.commands : [command]
    const bytes = commands.reduce((sum, each) => sum + (carriesValue(each) ? each.value.length : 0), 0)
    const needsWork = commands.some(isLarge)
    return Effect.suspend(() =>
      line.isEmpty && !needsWork ? inflating.execute(command) : line.join(bytes, prepare(command))
    )
  })

  return mapCommands(ordered, (command) => {
    if (!carriesValue(command)) return command
    if (command._tag === "Store" && (command.mode === "append" || command.mode === "prepend")) {
      return MemcachedError.make(
        "Unsupported",
        `With \`compression\` on, ${command.mode} could corrupt a compressed item. Use \`update\`.`
      )
    }
    if ((command.flags & flag) === 0) return command
    return MemcachedError.make(
      "InvalidArgument",
      `\`flags\` has the bit ${flag}, which marks compressed items. Use other flags, or change \`compression.flag\`.`
    )
  })
}
