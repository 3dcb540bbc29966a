/**
 * Backup requests, as in Finagle: a read that is late is also sent to another replica. One timer serves all reads.
 *
 * A budget, counted in keys, keeps backups from doubling the load when every replica is slow. Each key that is read
 * adds a tenth, and each key in a backup costs one. A backup that wins and is not late itself adds two for each key,
 * since it shows that a replica is healthy.
 */
import type { Clock } from "effect/Clock"
import * as Effect from "effect/Effect"
import type { RunInBackground } from "../support/background.ts"
import { monotonicMillis } from "../support/time.ts"

const BUDGET_PER_KEY = 0.1

const MAX_BUDGET = 20

/** A read in progress. It is a node in the list of reads that are not yet late, so watching allocates nothing. */
export abstract class WatchedRead {
  declare older: WatchedRead | undefined
  declare newer: WatchedRead | undefined
  /** When it will be late. Infinite while it is not in the list. */
  declare dueAt: number

  // Fields are set here and only declared above, because V8 inlines this constructor only without field initializers.
  constructor() {
    this.older = this.newer = undefined
    this.dueAt = Infinity
  }

  /** Returns whether the read wants a backup. */
  abstract onLate(): boolean

  /** Returns the number of keys in the backup. */
  abstract sendBackup(now: number): number
}

export class Backups {
  readonly #afterMillis: number
  readonly #clock: Clock
  readonly #run: RunInBackground
  #oldest: WatchedRead | undefined
  #newest: WatchedRead | undefined
  /** The late reads that wait for the budget, oldest first. */
  readonly #late = new Set<WatchedRead>()
  /** A backup of a large batch can make it negative. */
  #budget = MAX_BUDGET
  #isTimerRunning = false
  #isSending = false

  constructor(afterMillis: number, clock: Clock, run: RunInBackground) {
    this.#afterMillis = afterMillis
    this.#clock = clock
    this.#run = run
  }

  now(): number {
    return monotonicMillis(this.#clock)
  }

  /** `newKeys` is 0 for a read that has been watched before. */
  watch(read: WatchedRead, now: number, newKeys: number): void {
    if (this.#afterMillis === Infinity) return
    if (this.#budget < MAX_BUDGET) this.#budget = Math.min(this.#budget + newKeys * BUDGET_PER_KEY, MAX_BUDGET)
    read.dueAt = now + this.#afterMillis
    read.older = this.#newest
    if (this.#newest === undefined) this.#oldest = read
    else this.#newest.newer = read
    this.#newest = read
    if (this.#isTimerRunning) return
    this.#isTimerRunning = true
    this.#run(this.#runTimer())
  }

  unwatch(read: WatchedRead): void {
    if (read.dueAt === Infinity) return void this.#late.delete(read)
    const { newer, older } = read
    if (older === undefined) this.#oldest = newer
    else older.newer = newer
    if (newer === undefined) this.#newest = older
    else newer.older = older
    read.older = read.newer = undefined
    read.dueAt = Infinity
  }

  /** Called when a backup finished its read before the late replica answered. */
  onBackupWon(keys: number, sentAt: number): void {
    if (this.now() - sentAt >= this.#afterMillis) return
    this.#budget += 2 * keys
    this.#sendBackups()
  }

  #sendBackups(): void {
    // A backup that is answered synchronously calls this method again.
    if (this.#isSending) return
    this.#isSending = true
    const now = this.now()
    for (const read of this.#late) {
      if (this.#budget <= 0) break
      this.#late.delete(read)
      const keys = read.sendBackup(now)
      this.#budget -= keys
    }
    this.#budget = Math.min(this.#budget, MAX_BUDGET)
    this.#isSending = false
  }

  #runTimer(): Effect.Effect<void> {
    return Effect.gen({ self: this }, function* () {
      while (this.#oldest !== undefined) {
        yield* Effect.sleep(Math.max(0, Math.ceil(this.#oldest.dueAt - this.now())))
        const now = this.now()
        // Timers run before I/O, so yield to let replies that have already arrived be read.
        if ((this.#oldest?.dueAt ?? Infinity) <= now) yield* Effect.yieldNow
        for (let read = this.#oldest; read !== undefined && read.dueAt <= now; read = this.#oldest) {
          this.unwatch(read)
          if (read.onLate()) this.#late.add(read)
        }
        this.#sendBackups()
      }
      this.#isTimerRunning = false
    })
  }
}

/** Batches have a budget of their own, since the backup of one large batch uses up that of thousands of reads. */
export interface PoolBackups {
  readonly ofOneKey: Backups
  readonly ofBatches: Backups
}

export const makeBackups = (afterMillis: number, run: RunInBackground): Effect.Effect<PoolBackups> =>
  Effect.clockWith((clock) =>
    Effect.succeed({ ofOneKey: new Backups(afterMillis, clock, run), ofBatches: new Backups(afterMillis, clock, run) })
  )
