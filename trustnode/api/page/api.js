// Calls to the node. The token stays in this tab's storage, and travels only in a header.

export const signIn = (token) => sessionStorage.setItem("token", token);

export const signedIn = () => sessionStorage.getItem("token") !== null;

/** A path with its query. Empty values are left out. */
export function query(path, values) {
  return `${path}?${new URLSearchParams(Object.entries(values).filter(([, value]) => value))}`;
}

/** Has every card read its data anew. */
export const changed = () => dispatchEvent(new Event("changed"));

export async function call(method, path, body) {
  const token = sessionStorage.getItem("token");
  const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
  let response;
  try {
    const signal = AbortSignal.timeout(path === "status" ? 10_000 : 180_000);
    response = await fetch(`v1/${path}`, { method, headers, signal, body: JSON.stringify(body) });
  } catch {
    throw new Error("The node does not answer.");
  }
  if (response.status === 401 && token === sessionStorage.getItem("token")) {
    sessionStorage.removeItem("token");
    dispatchEvent(new Event("signedout"));
  }
  const answer = await response.json().catch(() => null);
  if (!response.ok) throw new Error(answer?.error ?? `The node answered ${response.status}.`);
  return answer;
}
