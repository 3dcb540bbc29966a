import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type { Compression } from "../../Backend.ts"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type * as Reply from "../../Reply.ts"
import { answerWith } from "../backend/adapters.ts"
import { type Answer, commandsOf, type Found, type Outcome } from "../backend/answers.ts"
import { type Call, noTrip, Relay } from "../backend/call.ts"
import { carriesValue } from "../backend/commands.ts"
import { type Entry, mapCommands, type Path, type Rewrite, submitEach } from "../backend/path.ts"
import { toOutcome } from "../backend/replies.ts"
import { unreadable } from "../backend/unreadable.ts"
import { DEFAULT_PENDING_BYTES } from "../support/limits.ts"
import * as Utf8 from "../support/utf8.ts"
import type { Work } from "../support/work.ts"
import { EVERY_KEY, Line, type Place } from "./line.ts"

/** Values of one batch that are worked on at a time. */
const CONCURRENCY = 4

const inflating = (next: Path, { decompress, flag }: Compression): Path => {
  const isCompressed = (answer: Answer): answer is Found | Reply.Versioned =>
    (answer._tag === "Hit" || answer._tag === "Versioned") && (answer.flags & flag) !== 0

  const inflate = (outcome: Outcome): Effect.Effect<Outcome> =>
    isCompressed(outcome)
      ? Effect.match(
          Effect.suspend(() => decompress(Utf8.toBytes(outcome.value))),
          {
            onSuccess: (value) => ({ ...outcome, value, flags: (outcome.flags ^ flag) >>> 0 }),
            onFailure: (error) => unreadable(error, outcome._tag === "Hit" ? outcome.token : undefined)
          }
        )
      : Effect.succeed(outcome)

  const inflateAll = (all: ReadonlyArray<Outcome>): Effect.Effect<Answer> =>
    Effect.map(Effect.forEach(all, inflate, { concurrency: CONCURRENCY }), (outcomes) => ({ _tag: "Batch", outcomes }))

  return {
    isOpaque: next.isOpaque,
    submit: (command, call) => {
      if (carriesValue(command)) return next.submit(command, call)
      const relay = new Relay(call.origin, (answer, trip) => {
        if (isCompressed(answer)) answerWith(call, inflate(answer), trip.millis)
        else if (answer._tag !== "Batch" || !answer.outcomes.some(isCompressed)) call.settle(answer, trip)
        else answerWith(call, inflateAll(answer.outcomes), trip.millis)
      })
      next.submit(command, relay)
    }
  }
}

const placesOf = (command: Command.Command): ReadonlyArray<Place> =>
  command._tag === "FlushAll" ? [EVERY_KEY] : commandsOf(command).map(({ key }) => key)

const overloaded = (): MemcachedError.MemcachedError =>
  MemcachedError.make(
    "Overloaded",
    `Over ${DEFAULT_PENDING_BYTES} bytes are waiting to be compressed. Write less at once.`
  )

const deflating = (next: Path, { compress, flag, threshold }: Compression, work: Work): Path => {
  const line = new Line()
  let waitingBytes = 0

  // A UTF-16 code unit takes at most three bytes, which spares counting those of most values.
  const isLarge = (command: Command.Command): command is Command.Store | Command.Upsert =>
    carriesValue(command) && command.value.length * 3 >= threshold && Utf8.byteLength(command.value) >= threshold

  const deflate = (command: Command.Keyed): Effect.Effect<Entry> => {
    if (!isLarge(command)) return Effect.succeed(command)
    const bytes = Utf8.toBytes(command.value)
    const smallest = (value: Uint8Array): Command.Keyed =>
      value.length < bytes.length ? { ...command, value, flags: (command.flags | flag) >>> 0 } : command
    return toOutcome(Effect.map(compress(bytes), smallest))
  }

  const passOn = (command: Command.Command, entries: ReadonlyArray<Entry>, call: Call): void => {
    if (command._tag === "Batch") return submitEach(next, entries, call)
    const entry = entries[0] ?? command
    if (entry._tag === "MemcachedError") call.settle(entry, noTrip)
    else next.submit(entry, call)
  }

  const wait = (command: Command.Command, call: Call): void => {
    const { origin } = call
    const commands = commandsOf(command)
    const bytes = commands.reduce((sum, each) => sum + (carriesValue(each) ? each.value.length : 0), 0)
    if (bytes > 0 && waitingBytes > DEFAULT_PENDING_BYTES) return call.settle(overloaded(), noTrip)
    waitingBytes += bytes
    const end = work.begin()
    const fiber = Effect.runForkWith(origin.context)(Effect.forEach(commands, deflate, { concurrency: CONCURRENCY }))
    origin.onAbandon({ abandon: () => fiber.interruptUnsafe() })
    const deflated = new Promise<Exit.Exit<ReadonlyArray<Entry>>>((resolve) => fiber.addObserver(resolve))
    line.join(placesOf(command), deflated, (exit) => {
      waitingBytes -= bytes
      try {
        if (Exit.isSuccess(exit)) passOn(command, exit.value, call)
        else origin.crash(exit.cause)
      } catch (defect) {
        origin.crash(Cause.die(defect))
      }
      end()
    })
  }

  return {
    isOpaque: next.isOpaque,
    submit: (command, call) => {
      const needsWork = command._tag === "Batch" ? command.commands.some(isLarge) : isLarge(command)
      const mustWait =
        needsWork || (!line.isEmpty && command._tag !== "Locate" && line.ahead(placesOf(command)).length > 0)
      if (mustWait) wait(command, call)
      else next.submit(command, call)
    }
  }
}

const refuseClashes =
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

/** Compresses large values on the way in and restores them on the way out. Callers never see the flag bit. */
export const withCompression = (next: Path, compression: Compression, work: Work): Path =>
  mapCommands(deflating(inflating(next, compression), compression, work), refuseClashes(compression.flag))
