/** Runs before every test file, so that no test can reach the machine's resolver. Only `localhost` has an address. */
import Dns from "node:dns"
import { isIP } from "node:net"

const notFound = (name: string) => Object.assign(new Error(`ENOTFOUND ${name}`), { code: "ENOTFOUND" })

Object.assign(Dns, {
  lookup: (name, options, done = options) => {
    const address = name === "localhost" ? "127.0.0.1" : name
    const family = isIP(address)
    if (family === 0) process.nextTick(done, notFound(name))
    else if (options.all) process.nextTick(done, null, [{ address, family }])
    else process.nextTick(done, null, address, family)
  },
  resolveSrv: (name, done) => process.nextTick(done, notFound(name))
})
