// Calls to the node. The token travels only in a header, and is kept in localStorage, which belongs
// to one scheme, host and port. A cookie would also go to every other program on the node's host.

const token = () => localStorage.getItem("token");

export const signedIn = () => token() !== null;

/** Any site can link here, so a token replaces the one that we have only if the node takes it. */
export async function signIn(offered) {
  const response = await send(offered, "GET", "names").catch(() => null);
  if (response?.ok) localStorage.setItem("token", offered);
}

/** Loading the page anew wipes what it showed. */
export function signOut() {
  localStorage.removeItem("token");
  location.reload();
}

/** A path with its query. Empty values are left out. */
export function query(path, values) {
  return `${path}?${new URLSearchParams(Object.entries(values).filter(([, value]) => value))}`;
}

/** Has every card read its data anew. */
export const changed = () => dispatchEvent(new Event("changed"));

export async function call(method, path, body) {
  const used = token();
  const response = await send(used, method, path, body);
  if (response.status === 401 && used === token()) signOut();
  const answer = await response.json().catch(() => null);
  if (!response.ok) throw new Error(answer?.error ?? `The node answered ${response.status}.`);
  return answer;
}

async function send(bearer, method, path, body) {
  const headers = { Authorization: `Bearer ${bearer}`, "Content-Type": "application/json" };
  const signal = AbortSignal.timeout(path === "status" ? 10_000 : 180_000);
  try {
    return await fetch(`v1/${path}`, { method, headers, signal, body: JSON.stringify(body) });
  } catch {
    throw new Error("The node does not answer.");
  }
}
