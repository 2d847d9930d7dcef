/* The daemon's side of control: the socket and its commands, the metrics listener and the status
 * file. A request is a JSON array of words on one line, and a reply is a JSON object, which has
 * "error" if the command failed. */
#ifndef OUTFEED_CONTROL_CONTROL_H
#define OUTFEED_CONTROL_CONTROL_H

#include "outfeed/control/host.h"

struct control;

struct control *control_new(struct control_host host);
void control_free(struct control *control);

/* Opens, moves or closes the listeners as need be; either may be NULL. `spare_path` serves while
 * the socket cannot be made. Call it again now and then: an address may be in use, or the socket's
 * name removed, for a while. */
void control_listen(struct control *control, const char *socket_path, const char *spare_path,
                    const char *metrics_listener);

/* Writes the table to the log file. */
void control_log_status(const struct control *control);

void control_write_status_file(struct control *control, const char *path);

/* Why that last failed; or NULL. */
const char *control_file_error(const struct control *control);

#endif
