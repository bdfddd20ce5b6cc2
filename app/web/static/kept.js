// What outlives a reload and ends with the tab: what-ifs, and the jobs that a view is following.

export const kept = (name) => ({
  get: () => JSON.parse(sessionStorage.getItem(`tranchery:${name}`)),
  set: (value) => sessionStorage.setItem(`tranchery:${name}`, JSON.stringify(value)),
  drop: () => sessionStorage.removeItem(`tranchery:${name}`),
});
