/**
 * The one place that observes a client's writes, and tells those who hold something older than a write. A write is
 * announced when it is sent, and again when it is answered: whatever was read in between may be the old data.
 */
import type * as Command from "../../Command.ts"
import { clockMillis } from "../support/time.ts"
import { type Answer, commandsOf } from "./answers.ts"
import { Call, type RootCall, type Timing } from "./call.ts"
import { hasExpired, isPlainWrite } from "./commands.ts"
import type { Path } from "./path.ts"

/**
 * `name` is a keyspace's name. `isInvalidation` is true at the start of an invalidation, which may reach the server only
 * much later, so that a CAS token is no protection against it.
 */
export interface ChangeListener {
  /** `set` is given if the change is a single, unconditional set, and is the same object both times. */
  onKeyChange(name: string, key: string, isInvalidation: boolean, set?: ObservedSet): void
  /** All keys of the keyspace, and of the namespaces within it. */
  onFlush(name: string, isInvalidation: boolean): void
}

/** A set, for a listener that wants the new value. */
export interface ObservedSet {
  readonly command: Command.Store
  readonly rootCall: RootCall
  /** Undefined when it is announced the first time. */
  readonly answer: Answer | undefined
  /** For the listener to record when the set was sent. */
  start: Start | undefined
}

/** When a read, a write or a load began: by `nextMoment`, and in milliseconds since 1970. */
export interface Start {
  readonly moment: number
  readonly millis: number
}

let lastMoment = 0

/** A number that is larger at each call. It tells which of two events in this process came first, as no clock can. */
export const nextMoment = (): number => ++lastMoment

export const startAt = (millis: number): Start => ({ moment: nextMoment(), millis })

/** A `Gets` on a path for writes begins an update, which counts as a write even if it finds no item to change. */
const WRITES = new Set<Command.Keyed["_tag"]>(["Store", "Delete", "Upsert", "Count", "MarkStale", "Gets"])

/** A touch with an expiry in the past is a delete. */
const isWrite = (command: Command.Keyed, { rootCall }: Call): boolean =>
  command._tag === "Touch" || command._tag === "GetAndTouch"
    ? hasExpired(command.lifetime, clockMillis(rootCall))
    : WRITES.has(command._tag)

/** Announces a write again when its answer comes, before the writer hears of it. */
class WriteCall extends Call {
  declare readonly command: Command.Command
  declare answer: Answer | undefined
  declare start: Start | undefined
  declare private readonly call: Call
  declare private readonly announce: (write: WriteCall) => void

  constructor(call: Call, command: Command.Command, announce: WriteCall["announce"]) {
    super(call.rootCall)
    this.command = command
    this.answer = this.start = undefined
    this.call = call
    this.announce = announce
  }

  protected receive(answer: Answer, timing: Timing): void {
    this.answer = answer
    this.announce(this)
    this.call.settle(answer, timing)
  }
}

export class Changes {
  readonly #listeners: ReadonlyArray<ChangeListener>
  readonly #holdsAnything: () => boolean

  /** While `holdsAnything` is false no listener has anything that a write could outdate, so writes skip the telling. */
  constructor(listeners: ReadonlyArray<ChangeListener>, holdsAnything: () => boolean) {
    this.#listeners = listeners
    this.#holdsAnything = holdsAnything
  }

  announceKey(name: string, key: string, isInvalidation = false, set?: ObservedSet): void {
    for (const listener of this.#listeners) listener.onKeyChange(name, key, isInvalidation, set)
  }

  announceFlush(name: string, isInvalidation = false): void {
    for (const listener of this.#listeners) listener.onFlush(name, isInvalidation)
  }

  /** The path for the writes of the keyspace `name`. */
  observe(name: string, next: Path): Path {
    const announce = (write: WriteCall): void => {
      if (!this.#holdsAnything()) return
      const { command } = write
      if (command._tag === "FlushAll") this.announceFlush(name)
      else if (command._tag === "Store" && isPlainWrite(command) && typeof command.key === "string")
        this.announceKey(name, command.key, false, write as ObservedSet)
      else {
        for (const each of commandsOf(command))
          if (isWrite(each, write) && typeof each.key === "string") this.announceKey(name, each.key)
      }
    }
    return {
      isOpaque: next.isOpaque,
      submit: (command, call) => {
        const write = new WriteCall(call, command, announce)
        announce(write)
        next.submit(command, write)
      }
    }
  }
}
