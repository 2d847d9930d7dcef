/* Each kind of fault has a fiber of its own, so they overlap. */
#ifndef SIM_FAULTS_H
#define SIM_FAULTS_H

/* They go on until the plan's time is over. */
void faults_start(void);

/* Waits until the last has ended. */
void faults_finish(void);

/* A peer's "later" is believed for that long. */
void faults_pass_a_day(void);

/* A crash may have undone the end of one. */
void faults_end_pauses(void);

#endif
