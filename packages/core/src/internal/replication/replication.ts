/**
 * Several backends as one. The rules:
 *
 * - A set or delete goes to every replica. Nothing that needs a CAS token is offered, as each replica has its own.
 * - A read goes to one replica, and that replica's miss is a miss. Another is asked only if it fails or is late.
 * - A share of the reads asks several replicas, and repairs those that miss in the background.
 * - A replica that missed a write is not read for that key until it acknowledges, or the key has been deleted there.
 *   Only this client knows of that, so other processes can still read the old value.
 *
 * `writes.ts` and `reads.ts` send the commands. `failoverRead.ts` is one read, `balancer.ts` orders its replicas, and
 * `backups.ts` times its backup requests. `replica.ts` and `missedWrites.ts` track missed writes. `repairs.ts` schedules
 * repairs, and `copies.ts` makes them. `versioned/` adds upserts for items with versions.
 */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type * as Command from "../../Command.ts"
import * as MemcachedError from "../../MemcachedError.ts"
import type { Answer } from "../backend/answers.ts"
import { type Call, noTiming } from "../backend/call.ts"
import { isPlainWrite, type PlainWrite } from "../backend/commands.ts"
import { gather } from "../backend/gather.ts"
import { outcomePerCommand, type Path } from "../backend/path.ts"
import * as Replies from "../backend/replies.ts"
import { routingOf } from "../backend/routing.ts"
import { makeBackground } from "../support/background.ts"
import { makeBackups } from "./backups.ts"
import type { PoolSettings } from "./options.ts"
import { copyingHits, read, type ReadPool } from "./reads.ts"
import { Repairs } from "./repairs.ts"
import { Replica } from "./replica.ts"
import { write, writeAll, type WritePool } from "./writes.ts"

type Pool = ReadPool & WritePool

export const unsupported = (): MemcachedError.MemcachedError =>
  MemcachedError.make(
    "Unsupported",
    "Replicas offer get, set and delete only. For anything else use one replica's own client."
  )

/** Refuses calls once the scope has begun to close. */
export const whileOpen = ({ paths }: PoolSettings, submit: Path["submit"]): Effect.Effect<Path, never, Scope> =>
  Effect.suspend(() => {
    let isClosed = false
    return Effect.as(
      Effect.addFinalizer(() => Effect.sync(() => (isClosed = true))),
      {
        isOpaque: paths.some((path) => path.isOpaque),
        isUntraced: paths.every((path) => path.isUntraced),
        submit: (command, call) => (isClosed ? call.settle(Replies.closed(), noTiming) : submit(command, call))
      } satisfies Path
    )
  })

/** Consecutive commands of one kind in a batch. Sending the runs in order keeps the order of each key's commands. */
interface Run {
  readonly kind: "read" | "write" | "other"
  readonly commands: Array<Command.Keyed>
}

const toRuns = (commands: ReadonlyArray<Command.Keyed>): ReadonlyArray<Run> => {
  const runs: Array<Run> = []
  for (const command of commands) {
    const kind = command._tag === "Get" ? "read" : isPlainWrite(command) ? "write" : "other"
    const last = runs.at(-1)
    if (last?.kind === kind) last.commands.push(command)
    else runs.push({ kind, commands: [command] })
  }
  return runs
}

const submitRuns = (pool: Pool, batch: Command.Batch, call: Call): void => {
  const runs = toRuns(batch.commands)
  let refusal: MemcachedError.MemcachedError | undefined
  const submitRun = ({ commands, kind }: Run, part: Call): void => {
    if (kind === "other") part.settle((refusal ??= unsupported()), noTiming)
    else if (kind === "write") writeAll(pool, commands as Array<PlainWrite>, part)
    else
      read(pool, commands as Array<Command.Get>, part.rootCall, (outcomes) =>
        part.settle({ _tag: "Batch", outcomes }, noTiming)
      )
  }
  if (runs.length === 1 && runs[0]!.kind !== "other") return submitRun(runs[0]!, call)
  gather<Run, Answer>(call.rootCall, runs, submitRun, (answers) => {
    const outcomes = answers.flatMap((answer, index) => outcomePerCommand(answer, runs[index]!.commands.length))
    call.settle({ _tag: "Batch", outcomes }, noTiming)
  })
}

/** Several backends as one that has get, set and delete. */
export const replicate = Effect.fnUntraced(function* (settings: PoolSettings): Effect.fn.Return<Path, never, Scope> {
  const background = yield* makeBackground
  const repairs = new Repairs(settings.repairLifetime, background)
  const replicas = settings.paths.map((path) => new Replica(path, settings.maxMissedKeys, background))
  const backups = yield* makeBackups(settings.backupAfterMillis, background)
  const pool: Pool = {
    ...settings,
    replicas,
    repairs,
    backups,
    comparison: copyingHits(settings, repairs),
    sequence: 0
  }

  return yield* whileOpen(settings, (command, call) => {
    if (command._tag === "Get") read(pool, [command], call.rootCall, (all) => call.settle(all[0]!, noTiming))
    // Tags need CAS tokens, so there is nothing that their invalidation could apply to.
    else if (routingOf(call)?.purpose === "invalidate tags") call.settle(unsupported(), noTiming)
    else if (command._tag === "Batch") submitRuns(pool, command, call)
    else if (isPlainWrite(command)) write(pool, command, call)
    else call.settle(unsupported(), noTiming)
  })
})
