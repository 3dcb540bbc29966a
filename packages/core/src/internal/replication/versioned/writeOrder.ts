import type * as Command from "../../../Command.ts"
import type { Answer } from "../../backend/answers.ts"
import { type Call, DetachedCall, noTiming } from "../../backend/call.ts"
import { gather } from "../../backend/gather.ts"
import type { Path } from "../../backend/path.ts"
import type { PendingWork } from "../../support/pendingWork.ts"

type Kind = "plain" | "upsert"

/** Consecutive writes of one kind, which may be in progress together. */
interface Phase {
  readonly kind: Kind
  readonly waiting: Array<() => void>
  unanswered: number
}

interface KeyWrites {
  readonly phases: Array<Phase>
  isAdvancing: boolean
}

const isPlain = ({ _tag }: Command.Command): boolean => _tag === "Store" || _tag === "Delete"

/**
 * Keeps the writes of each key in order on one replica. An upsert takes several commands, so a later set or delete must
 * wait or it could overtake it. An upsert waits for earlier sets and deletes, to learn if the replica missed them.
 */
export class WriteOrder implements Path {
  readonly isOpaque: boolean
  readonly #next: Path
  readonly #pendingWork: PendingWork
  readonly #writesByKey = new Map<string, KeyWrites>()

  constructor(next: Path, pendingWork: PendingWork) {
    this.isOpaque = next.isOpaque
    this.#next = next
    this.#pendingWork = pendingWork
  }

  isIdle(key: string): boolean {
    return !this.#writesByKey.has(key)
  }

  submit(command: Command.Command, call: Call): void {
    if (command._tag === "Batch" && command.commands.some(isPlain)) {
      return gather(
        call.rootCall,
        command.commands,
        (each, part) => this.submit(each, part),
        (outcomes, timing) => call.settle({ _tag: "Batch", outcomes }, timing)
      )
    }
    if (command._tag === "Store" || command._tag === "Delete" || command._tag === "Upsert")
      this.enter(command.key, isPlain(command) ? "plain" : "upsert", call, (orderedCall) =>
        this.#next.submit(command, orderedCall)
      )
    else this.#next.submit(command, call)
  }

  /** Calls `send` once all earlier phases have ended. The write is in progress until `orderedCall` is settled. */
  enter(key: string, kind: Kind, call: Call, send: (orderedCall: Call) => void): void {
    const writes = this.#writesByKey.get(key) ?? { phases: [], isAdvancing: false }
    this.#writesByKey.set(key, writes)
    if (writes.phases.at(-1)?.kind !== kind) writes.phases.push({ kind, waiting: [], unanswered: 0 })
    const phase = writes.phases.at(-1)!
    const endWork = this.#pendingWork.begin()
    const leave = (): void => {
      phase.unanswered--
      this.#advance(key, writes)
      endWork()
    }
    const onAnswer = (answer: Answer): void => {
      call.settle(answer, noTiming)
      leave()
    }
    // Detached, since an abandoned call may never be settled and would block the key's later writes for ever.
    const orderedCall = new DetachedCall(call.rootCall, onAnswer, (cause) => {
      call.rootCall.crash(cause)
      leave()
    })
    phase.unanswered++
    phase.waiting.push(() => send(orderedCall))
    this.#advance(key, writes)
  }

  /** A loop and not a recursion, since a long queue of writes may all be answered synchronously. */
  #advance(key: string, writes: KeyWrites): void {
    if (writes.isAdvancing) return
    writes.isAdvancing = true
    for (let phase = writes.phases[0]; phase !== undefined; phase = writes.phases[0]) {
      if (phase.waiting.length > 0) for (const send of phase.waiting.splice(0)) send()
      else if (phase.unanswered === 0) writes.phases.shift()
      else break
    }
    writes.isAdvancing = false
    if (writes.phases.length === 0) this.#writesByKey.delete(key)
  }
}
