/**
 * Replicas whose items have versions. Sets and deletes are replicated as in the parent folder. An upsert goes to every
 * replica, each with its own CAS, and a repairing read copies the highest version, so that the replicas converge.
 *
 * `upserts.ts` sends upserts, and `writeOrder.ts` orders them with sets and deletes. `replica.ts` tracks the upserts
 * that a replica has missed. `reads.ts` picks the highest version, and `converge.ts` copies it.
 */
import * as Effect from "effect/Effect"
import type { Scope } from "effect/Scope"
import type * as Command from "../../../Command.ts"
import type { Outcome } from "../../backend/answers.ts"
import { noTiming } from "../../backend/call.ts"
import { isPlainWrite } from "../../backend/commands.ts"
import type { Path } from "../../backend/path.ts"
import { makeBackground } from "../../support/background.ts"
import { PendingWork } from "../../support/pendingWork.ts"
import { makeBackups } from "../backups.ts"
import type { PoolSettings } from "../options.ts"
import { read } from "../reads.ts"
import { type Repair, Repairs } from "../repairs.ts"
import { unsupported, whileOpen } from "../replication.ts"
import { write } from "../writes.ts"
import { converge } from "./converge.ts"
import { copyingHighest } from "./reads.ts"
import { VersionedReplica } from "./replica.ts"
import { upsert } from "./upserts.ts"

const isRead = (command: Command.Command): command is Command.Get | Command.Getv =>
  command._tag === "Get" || command._tag === "Getv"

const toGetv = ({ key }: Command.Keyed): Command.Getv => ({ _tag: "Getv", key })

/** Every read asks for the version, which a plain get then leaves out. */
const asAsked = (command: Command.Keyed, outcome: Outcome): Outcome =>
  command._tag === "Get" && outcome._tag === "Versioned"
    ? { _tag: "Hit", value: outcome.value, flags: outcome.flags, token: undefined, ttl: undefined, leased: false }
    : outcome

/** `withVersions` adds `Getv` and `Upsert` to one replica's path, by storing the version in front of each value. */
export const replicateVersions = Effect.fnUntraced(function* (
  settings: PoolSettings,
  withVersions: (path: Path) => Effect.Effect<Path, never, Scope>
): Effect.fn.Return<Path, never, Scope> {
  const versioned = yield* Effect.forEach(settings.paths, (path) => withVersions(path))
  const run = yield* makeBackground
  // Closing waits for the slower replicas to get what has been acknowledged.
  const pendingWork = yield* PendingWork.make
  const repairs = new Repairs(settings.repairLifetime, run)
  const task = (repair: Repair) => converge(replicas, repairs, repair)
  const replicas: ReadonlyArray<VersionedReplica> = settings.paths.map(
    (stored, index) =>
      new VersionedReplica({
        stored,
        versioned: versioned[index]!,
        maxMissedKeys: settings.maxMissedKeys,
        run,
        pendingWork,
        converge: (key) => repairs.runAndWait(key, task)
      })
  )
  const requestRepair = (key: string): void => {
    const earlier = repairs.of(key)
    // The earlier repair may have read the replicas before they diverged, so another follows it.
    if (earlier !== undefined) earlier.onEnd = () => requestRepair(key)
    else repairs.runInBackground(key, 1, task)
  }
  const backups = yield* makeBackups(settings.backupAfterMillis, run)
  const comparison = copyingHighest(settings, requestRepair)
  const pool = { ...settings, replicas, repairs, backups, comparison, requestRepair, sequence: 0 }

  return yield* whileOpen(settings, (command, call) => {
    if (isRead(command))
      read(pool, [toGetv(command)], call.rootCall, ([outcome]) => call.settle(asAsked(command, outcome!), noTiming))
    else if (command._tag === "Batch" && command.commands.every(isRead)) {
      read(pool, command.commands.map(toGetv), call.rootCall, (all) => {
        const outcomes = all.map((outcome, index) => asAsked(command.commands[index]!, outcome))
        call.settle({ _tag: "Batch", outcomes }, noTiming)
      })
    } else if (command._tag === "Upsert") upsert(pool, command, call)
    else if (isPlainWrite(command)) write(pool, command, call)
    else call.settle(unsupported(), noTiming)
  })
})
