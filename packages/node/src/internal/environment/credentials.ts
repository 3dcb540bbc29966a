import * as Config from "effect/Config"
import * as Redacted from "effect/Redacted"
import type { Options } from "../../NodeMemcached.ts"
import { hasCredentials } from "../servers/list.ts"
import { refuse, text } from "./variables.ts"

type Auth = Options["auth"]

/** Reads `<prefix>_USERNAME` and `<prefix>_PASSWORD`. */
export const fromVariables = (prefix: string): Config.Config<Auth> =>
  Config.flatMap(
    Config.all({
      username: text(`${prefix}_USERNAME`),
      password: Config.withDefault(Config.Redacted(`${prefix}_PASSWORD`), Redacted.make(""))
    }),
    ({ password, username }): Config.Config<Auth> => {
      // Spaces and quotes may belong to a password, but the line ending of a secret file cannot.
      const secret = Redacted.value(password).replace(/[\r\n]+$/, "")
      if (username === undefined && secret === "") return Config.succeed(undefined)
      if (username === undefined || secret === "")
        return refuse(`Set both ${prefix}_USERNAME and ${prefix}_PASSWORD, or neither.`)
      return Config.succeed({ username, password: Redacted.make(secret) })
    }
  )

// `[scheme://]user:password@`. Neither part may contain a list separator, or servers could be taken for credentials.
const USER_INFO = /^([a-z][a-z\d+]*:\/\/)?([^\s,;:/"'[]+):(?!\/\/)([^\s,;]+)@/i

/** Decodes percent escapes. Text with an invalid escape is returned unchanged. */
const decode = (part: string): string => {
  try {
    return decodeURIComponent(part)
  } catch {
    return part
  }
}

/**
 * Splits `user:password@` off a server list, where it may come before the first server or before each. Returns
 * undefined if the list has credentials in any other form.
 */
export const takeFromList = (list: string): { readonly servers: string; readonly auth: Auth } | undefined => {
  if (!hasCredentials(list)) return { servers: list, auth: undefined }
  const [, scheme, username, password] = USER_INFO.exec(list) ?? []
  if (username === undefined || password === undefined) return undefined
  const servers = list.replaceAll(`${username}:${password}@`, "")
  if (hasCredentials(servers)) return undefined
  // Only a URL has escapes.
  const read = (part: string) => (scheme === undefined ? part : decode(part))
  return { servers, auth: { username: read(username), password: Redacted.make(read(password)) } }
}
