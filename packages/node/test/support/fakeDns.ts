import Dns from "node:dns"
import { isIP } from "node:net"
import { onTestFinished, vi } from "vitest"

/**
 * Stands in for the resolver until the test ends. `zone` maps a name to its addresses or SRV records, and may be
 * changed at any time. A name that it lacks does not exist. A function in it is handed the means to answer later.
 */
export const fakeDns = (zone: Record<string, any>) => {
  const asked: Array<string> = []
  const answer = (given, done, toRecord) => {
    const name = given.replace(/\.$/, "")
    asked.push(name)
    const reply = (records) =>
      records === undefined
        ? done(Object.assign(new Error(`ENOTFOUND ${name}`), { code: "ENOTFOUND" }))
        : done(null, records.map(toRecord))
    if (typeof zone[name] === "function") zone[name](reply)
    else reply(zone[name])
  }
  vi.spyOn(Dns, "lookup").mockImplementation((name, _options, done?: any) =>
    answer(name, done, (address) => ({ address, family: isIP(address) }))
  )
  vi.spyOn(Dns, "resolveSrv").mockImplementation((name, done) =>
    answer(name, done, ([target, port]) => ({ name: target, port, priority: 0, weight: 50 }))
  )
  onTestFinished(() => void vi.restoreAllMocks())
  return { zone, asked }
}
