import type * as Command from "../../../Command.ts"
import type { Answer } from "../../backend/answers.ts"
import { type Call, Detached, noTrip } from "../../backend/call.ts"
import { gather } from "../../backend/gather.ts"
import type { Path } from "../../backend/path.ts"
import type { Work } from "../../support/pendingWork.ts"

type Kind = "plain" | "upsert"

/** Writes of one kind that follow each other, and so may be under way together. */
interface Phase {
  readonly kind: Kind
  readonly waiting: Array<() => void>
  unanswered: number
}

interface Line {
  readonly phases: Array<Phase>
  isAdvancing: boolean
}

const isPlain = ({ _tag }: Command.Command): boolean => _tag === "Store" || _tag === "Delete"

/**
 * Keeps the writes of each key in order on one replica. An upsert takes several commands, so a set or delete waits for
 * the upserts before it, which it could overtake. An upsert waits too, to learn whether those before it were missed.
 */
export class Order implements Path {
  readonly isOpaque: boolean
  readonly #next: Path
  readonly #work: Work
  readonly #lines = new Map<string, Line>()

  constructor(next: Path, work: Work) {
    this.isOpaque = next.isOpaque
    this.#next = next
    this.#work = work
  }

  isIdle(key: string): boolean {
    return !this.#lines.has(key)
  }

  submit(command: Command.Command, call: Call): void {
    if (command._tag === "Batch" && command.commands.some(isPlain)) {
      return gather(
        call.origin,
        command.commands,
        (each, part) => this.submit(each, part),
        (outcomes, trip) => call.settle({ _tag: "Batch", outcomes }, trip)
      )
    }
    if (command._tag === "Store" || command._tag === "Delete" || command._tag === "Upsert")
      this.enter(command.key, isPlain(command) ? "plain" : "upsert", call, (turn) => this.#next.submit(command, turn))
    else this.#next.submit(command, call)
  }

  /** Calls `go` when the write's turn has come. The turn lasts until the call that `go` is given has been settled. */
  enter(key: string, kind: Kind, call: Call, go: (turn: Call) => void): void {
    const line = this.#lines.get(key) ?? { phases: [], isAdvancing: false }
    this.#lines.set(key, line)
    if (line.phases.at(-1)?.kind !== kind) line.phases.push({ kind, waiting: [], unanswered: 0 })
    const phase = line.phases.at(-1)!
    const endWork = this.#work.begin()
    const leave = (): void => {
      phase.unanswered--
      this.#advance(key, line)
      endWork()
    }
    const onAnswer = (answer: Answer): void => {
      call.settle(answer, noTrip)
      leave()
    }
    // Detached, or a caller who left would block the line for good.
    const turn = new Detached(call.origin, onAnswer, (cause) => {
      call.origin.crash(cause)
      leave()
    })
    phase.unanswered++
    phase.waiting.push(() => go(turn))
    this.#advance(key, line)
  }

  /** A loop and not a recursion, since every write of a long line may be answered at once. */
  #advance(key: string, line: Line): void {
    if (line.isAdvancing) return
    line.isAdvancing = true
    for (let phase = line.phases[0]; phase !== undefined; phase = line.phases[0]) {
      if (phase.waiting.length > 0) for (const go of phase.waiting.splice(0)) go()
      else if (phase.unanswered === 0) line.phases.shift()
      else break
    }
    line.isAdvancing = false
    if (line.phases.length === 0) this.#lines.delete(key)
  }
}
