//go:build !purego

#include "textflag.h"

// func prefetch(p unsafe.Pointer, n uintptr)
TEXT ·prefetch(SB), NOSPLIT, $0-16
	MOVD p+0(FP), R0
	MOVD n+8(FP), R1
	PRFM (R0), PLDL1KEEP
	ADD  R1>>1, R0, R2
	PRFM (R2), PLDL1KEEP
	ADD  R1>>2, R0, R2
	PRFM (R2), PLDL1KEEP
	ADD  R1, R0, R2
	SUB  $1, R2
	PRFM (R2), PLDL1KEEP
	RET
