/** What `persist` or `pack` asks for: one file or folder, the source, is to be put at a destination. */
export interface Replacement {
  /** Absolute. */
  destination: string;
  /** Whether the destination was given with a trailing separator. */
  namesFolder?: boolean;
  /** Whether the source is a folder. */
  isFolder: boolean;
  /** The temp folder or file that holds the source, which the destination must not overlap. */
  resource?: string;
  overwrite?: boolean;
  update?: boolean;
  preserve?: string[];
  followLink?: boolean;
  flush?: boolean;
  signal?: AbortSignal;
  /** The mode of the result. */
  mode?: number;
  /** The mode of the result if it replaces nothing. The default is that of something that is made in place. */
  newMode?: number;
  /** The paths inside the source that must not be published. If there are any, the source is only read. */
  leaveOut?(): ReadonlySet<string>;
  /** Called before `source` is given to the owner of what it replaces. */
  onNewOwner?(source: string, uid: number): void;
  /** Called as soon as the result is in place. The source may still exist. */
  onPlaced?(): void;
}
