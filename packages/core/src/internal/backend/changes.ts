/**
 * The one place that observes a client's writes, and tells those who hold something older than a write. A write is
 * announced when it is sent, and again when it is answered: whatever was read in between may be the old data.
 */
import * as Clock from "effect/Clock"
import * as Context from "effect/Context"
import type * as Command from "../../Command.ts"
import { type Answer, commandsOf } from "./answers.ts"
import { Call, type Timing } from "./call.ts"
import { hasExpired } from "./commands.ts"
import type { Path } from "./path.ts"

/**
 * `name` is a keyspace's name. `isInvalidation` is true at the start of an invalidation, which may reach the server only
 * much later, so that a CAS token is no protection against it.
 */
export interface ChangeListener {
  onKeyChange(name: string, key: string, isInvalidation: boolean): void
  /** All keys of the keyspace, and of the namespaces within it. */
  onFlush(name: string, isInvalidation: boolean): void
}

let lastMoment = 0

/** A number that is larger at each call. It tells which of two events in this process came first, as no clock can. */
export const nextMoment = (): number => ++lastMoment

/** A `Gets` on a path for writes begins an update, which counts as a write even if it finds no item to change. */
const WRITES = new Set<Command.Keyed["_tag"]>(["Store", "Delete", "Upsert", "Count", "MarkStale", "Gets"])

/** A touch with an expiry in the past is a delete. */
const isWrite = (command: Command.Keyed, { rootCall }: Call): boolean =>
  command._tag === "Touch" || command._tag === "GetAndTouch"
    ? hasExpired(command.lifetime, Context.get(rootCall.context, Clock.Clock).currentTimeMillisUnsafe())
    : WRITES.has(command._tag)

/** Announces a write again when its answer comes, before the writer hears of it. */
class WriteCall extends Call {
  declare private readonly call: Call
  declare private readonly command: Command.Command
  declare private readonly announce: (command: Command.Command, call: Call) => void

  constructor(call: Call, command: Command.Command, announce: WriteCall["announce"]) {
    super(call.rootCall)
    this.call = call
    this.command = command
    this.announce = announce
  }

  protected receive(answer: Answer, timing: Timing): void {
    this.announce(this.command, this)
    this.call.settle(answer, timing)
  }
}

export class Changes {
  readonly #listeners: ReadonlyArray<ChangeListener>

  constructor(listeners: ReadonlyArray<ChangeListener>) {
    this.#listeners = listeners
  }

  announceKey(name: string, key: string, isInvalidation = false): void {
    for (const listener of this.#listeners) listener.onKeyChange(name, key, isInvalidation)
  }

  announceFlush(name: string, isInvalidation = false): void {
    for (const listener of this.#listeners) listener.onFlush(name, isInvalidation)
  }

  /** The path for the writes of the keyspace `name`. */
  observe(name: string, next: Path): Path {
    const announce = (command: Command.Command, call: Call): void => {
      if (command._tag === "FlushAll") return this.announceFlush(name)
      for (const each of commandsOf(command))
        if (isWrite(each, call) && typeof each.key === "string") this.announceKey(name, each.key)
    }
    return {
      isOpaque: next.isOpaque,
      submit: (command, call) => {
        announce(command, call)
        next.submit(command, new WriteCall(call, command, announce))
      }
    }
  }
}
