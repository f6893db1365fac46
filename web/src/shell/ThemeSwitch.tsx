import { createStore } from '../store';
import { Icon } from '../ui/Icon';

const THEMES = { system: 'Same theme as the system', light: 'Light theme', dark: 'Dark theme' };
type Theme = keyof typeof THEMES;
const NAMES = Object.keys(THEMES) as Theme[];
const KEY = 'wanopt-theme';

const theme = createStore<Theme>('system');

function apply(name: Theme): void {
  document.documentElement.dataset.theme = name;
  theme.set(name);
}

function choose(name: Theme): void {
  apply(name);
  localStorage.setItem(KEY, name);
}

apply(NAMES.find((name) => name === localStorage.getItem(KEY)) ?? 'system');

export function ThemeSwitch() {
  const current = theme.useValue();
  return (
    <div className="segmented" role="group" aria-label="Theme">
      {NAMES.map((name) => (
        <button
          key={name}
          type="button"
          aria-pressed={name === current}
          aria-label={THEMES[name]}
          title={THEMES[name]}
          onClick={() => choose(name)}
        >
          <Icon name={name} />
        </button>
      ))}
    </div>
  );
}
