// Light or dark: as the system has it, until the user chooses. The choice is kept in this browser.

const KEY = "hydrovault-theme";
const system = matchMedia("(prefers-color-scheme: dark)");
const toggle = document.getElementById("theme-button");
const systemTheme = () => (system.matches ? "dark" : "light");

export const theme = () => localStorage.getItem(KEY) ?? systemTheme();

function apply() {
  // The API's page knows the dark theme by this class too.
  toggle.ariaPressed = document.documentElement.classList.toggle("dark-mode", theme() === "dark");
  dispatchEvent(new Event("themechange"));
}

toggle.addEventListener("click", () => {
  const other = theme() === "dark" ? "light" : "dark";
  if (other === systemTheme()) localStorage.removeItem(KEY);
  else localStorage.setItem(KEY, other);
  apply();
});
system.addEventListener("change", apply);
apply();
