/* Makes the filters count in the server's used_memory, and so under maxmemory.
 *
 * The server counts only what its allocator hands out. A table cannot live there: it maps its own
 * memory, so that it grows by pages and is never copied or rounded up to a size class. So the
 * module holds as many bytes of the server's as the filters have, and never touches them. Those
 * take addresses, and no memory. */
#ifndef SF_MODULE_BALLAST_H
#define SF_MODULE_BALLAST_H

/* Call it whenever a filter may have grown or shrunk, from any thread. */
void sf_ballast_adjust(void);

#endif
