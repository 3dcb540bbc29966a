import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Compression } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import { commandsOf } from "../backend/answers.ts"
import { type Call, noTiming } from "../backend/call.ts"
import { carriesValue } from "../backend/commands.ts"
import { type CommandOrError, mapCommands, type Path, type Rewrite, submitEach } from "../backend/path.ts"
import { toOutcome } from "../backend/replies.ts"
import { DEFAULT_PENDING_BYTES } from "../support/limits.ts"
import type { PendingWork } from "../support/pendingWork.ts"
import * as Utf8 from "../support/utf8.ts"
import { CONCURRENCY, DecompressingCall } from "./decompression.ts"
import { EVERY_KEY, KeyOrder, type KeyOrAll } from "./keyOrder.ts"

const keysOf = (command: Command.Command): ReadonlyArray<KeyOrAll> =>
  command._tag === "FlushAll" ? [EVERY_KEY] : commandsOf(command).map(({ key }) => key)

const overloaded = (): MemcachedError.MemcachedError =>
  MemcachedError.make(
    "Overloaded",
    `Over ${DEFAULT_PENDING_BYTES} bytes are waiting to be compressed. Write less at once.`
  )

/**
 * Compresses large values on the way in and restores them on the way out. Callers never see the flag bit. `limitSize`
 * is applied last, as the size that counts is the compressed one.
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

  // A UTF-16 code unit takes at most three bytes, which spares counting those of most values.
  const isLarge = (command: Command.Command): command is Command.Store | Command.Upsert =>
    carriesValue(command) && command.value.length * 3 >= threshold && Utf8.byteLength(command.value) >= threshold

  const deflate = (command: Command.Keyed): Effect.Effect<CommandOrError> => {
    if (!isLarge(command)) return Effect.succeed(command)
    const bytes = Utf8.toBytes(command.value)
    const smallest = (value: Uint8Array): Command.Keyed =>
      value.length < bytes.length ? { ...command, value, flags: (command.flags | flag) >>> 0 } : command
    return toOutcome(Effect.map(compress(bytes), smallest))
  }

  const send = (command: Command.Command, call: Call): void => {
    if (carriesValue(command)) limited.submit(command, call)
    else (command._tag === "Batch" ? limited : next).submit(command, new DecompressingCall(call, compression))
  }

  const passOn = (command: Command.Command, entries: ReadonlyArray<CommandOrError>, call: Call): void => {
    if (command._tag === "Batch") return submitEach(limited, entries, new DecompressingCall(call, compression))
    const entry = entries[0] ?? command
    if (entry._tag === "MemcachedError") call.settle(entry, noTiming)
    else send(entry, call)
  }

  const wait = (command: Command.Command, call: Call): void => {
    const { rootCall } = call
    const commands = commandsOf(command)
    const bytes = commands.reduce((sum, each) => sum + (carriesValue(each) ? each.value.length : 0), 0)
    if (bytes > 0 && waitingBytes > DEFAULT_PENDING_BYTES) return call.settle(overloaded(), noTiming)
    waitingBytes += bytes
    const end = pendingWork.begin()
    const fiber = Effect.runForkWith(rootCall.context)(Effect.forEach(commands, deflate, { concurrency: CONCURRENCY }))
    rootCall.onAbandon({ abandon: () => fiber.interruptUnsafe() })
    const deflated = new Promise<Exit.Exit<ReadonlyArray<CommandOrError>>>((resolve) => fiber.addObserver(resolve))
    order.enqueue(keysOf(command), deflated, (exit) => {
      waitingBytes -= bytes
      try {
        if (Exit.isSuccess(exit)) passOn(command, exit.value, call)
        else rootCall.crash(exit.cause)
      } catch (defect) {
        rootCall.crash(Cause.die(defect))
      }
      end()
    })
  }

  return {
    isOpaque: next.isOpaque,
    submit: (command, call) => {
      const needsWork = command._tag === "Batch" ? command.commands.some(isLarge) : isLarge(command)
      const mustWait =
        needsWork || (!order.isEmpty && command._tag !== "Locate" && order.ahead(keysOf(command)).length > 0)
      if (mustWait) wait(command, call)
      else send(command, call)
    }
  }
}

/** Refuses the writes that compression would corrupt. */
export const refuseClashes =
  (flag: number): Rewrite =>
  (command) => {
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
  }
