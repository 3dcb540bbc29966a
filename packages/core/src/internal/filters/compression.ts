import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Compression } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { commandsOf } from "../backend/answers.ts"
import { type Call, noTiming } from "../backend/call.ts"
import { carriesValue, isConcat } from "../backend/commands.ts"
import { type CommandOrError, mapCommands, type Path, type Rewrite, submitBatch } from "../backend/path.ts"
import { errorAsValue } from "../backend/replies.ts"
import { DEFAULT_PENDING_BYTES } from "../support/limits.ts"
import type { PendingWork } from "../support/pendingWork.ts"
import * as Utf8 from "../support/utf8.ts"
import { VALUES_AT_ONCE, DecompressingCall } from "./decompression.ts"
import { EVERY_KEY, KeyOrder, type KeyOrAll } from "./keyOrder.ts"

const keysOf = (command: Command.Command): ReadonlyArray<KeyOrAll> =>
  command._tag === "FlushAll" ? [EVERY_KEY] : commandsOf(command).map(({ key }) => key)

const overloaded = (): MemcachedError.MemcachedError =>
  MemcachedError.make(
    "Overloaded",
    `Over ${DEFAULT_PENDING_BYTES} bytes are waiting to be compressed. Write less at once.`
  )

/**
 * Compresses large values on writes and decompresses them on reads. Callers never see the flag bit. `limitSize` is
 * applied last, because the limit is on the compressed size.
 */
export const withCompression = (
  next: Path,
  compression: Compression,
  limitSize: Rewrite,
  pendingWork: PendingWork
): Path => {
  const { compress, flag, threshold } = compression
  const limited = mapCommands(next, limitSize)
  const order = new KeyOrder()
  let waitingBytes = 0

  // A UTF-16 code unit takes at most three bytes, so most values need no exact byte count.
  const isLarge = (command: Command.Command): command is Command.Store | Command.Upsert =>
    carriesValue(command) && command.value.length * 3 >= threshold && Utf8.byteLength(command.value) >= threshold

  const compressIfLarge = (command: Command.Keyed): Effect.Effect<CommandOrError> => {
    if (!isLarge(command)) return Effect.succeed(command)
    const bytes = Utf8.toBytes(command.value)
    const withSmaller = (value: Uint8Array): Command.Keyed =>
      value.length < bytes.length ? { ...command, value, flags: (command.flags | flag) >>> 0 } : command
    return errorAsValue(Effect.map(compress(bytes), withSmaller))
  }

  const send = (command: Command.Command, call: Call): void => {
    if (carriesValue(command)) limited.submit(command, call)
    else if (command._tag === "Batch") limited.submit(command, new DecompressingCall(call, compression))
    else next.submit(command, new DecompressingCall(call, compression))
  }

  const sendCompressed = (command: Command.Command, entries: ReadonlyArray<CommandOrError>, call: Call): void => {
    if (command._tag === "Batch") return submitBatch(limited, entries, new DecompressingCall(call, compression))
    const entry = entries[0] ?? command // A broadcast has no entries.
    if (entry._tag === "MemcachedError") call.settle(entry, noTiming)
    else send(entry, call)
  }

  // Compression is asynchronous. A command with nothing to compress also comes here if it must not overtake one.
  const compressInOrder = (command: Command.Command, call: Call): void => {
    const { rootCall } = call
    const commands = commandsOf(command)
    const bytes = commands.reduce((sum, each) => sum + (carriesValue(each) ? each.value.length : 0), 0)
    if (bytes > 0 && waitingBytes > DEFAULT_PENDING_BYTES) return call.settle(overloaded(), noTiming)
    waitingBytes += bytes
    const end = pendingWork.begin()
    const fiber = Effect.runForkWith(rootCall.context)(
      Effect.forEach(commands, compressIfLarge, { concurrency: VALUES_AT_ONCE })
    )
    rootCall.onAbandon({ abandon: () => fiber.interruptUnsafe() })
    const compressed = new Promise<Exit.Exit<ReadonlyArray<CommandOrError>>>((resolve) => fiber.addObserver(resolve))
    order.enqueue(keysOf(command), compressed, (exit) => {
      waitingBytes -= bytes
      try {
        if (Exit.isSuccess(exit)) sendCompressed(command, exit.value, call)
        else rootCall.crash(exit.cause)
      } catch (defect) {
        rootCall.crash(Cause.die(defect))
      }
      end()
    })
  }

  // A `Locate` sends nothing, so its order does not matter.
  const wouldOvertake = (command: Command.Command): boolean =>
    !order.isEmpty && command._tag !== "Locate" && order.pendingSends(keysOf(command)).length > 0

  return {
    isOpaque: next.isOpaque,
    submit: (command, call) => {
      const hasLargeValue = command._tag === "Batch" ? command.commands.some(isLarge) : isLarge(command)
      if (hasLargeValue || wouldOvertake(command)) compressInOrder(command, call)
      else send(command, call)
    }
  }
}

/** Refuses the writes that compression would corrupt. */
export const refuseClashes =
  (flag: number): Rewrite =>
  (command) => {
    if (!carriesValue(command)) return command
    if (command._tag === "Store" && isConcat(command)) {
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
  }
