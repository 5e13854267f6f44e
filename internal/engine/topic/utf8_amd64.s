//go:build !purego

#include "textflag.h"

#define BROADCAST(value, x, y) \
	MOVL         $(value), AX; \
	VMOVD        AX, x;        \
	VPBROADCASTB x, y

// func followsContext(s string, faults *nibbleTables) bool
TEXT ·followsContext(SB), NOSPLIT, $0-25
	MOVQ s_base+0(FP), SI
	MOVQ s_len+8(FP), DX
	MOVQ faults+16(FP), DI
	SUBQ $32, DX           // the offset of the last step
	MOVL $3, CX

	VBROADCASTI128 (DI), Y0
	VBROADCASTI128 16(DI), Y1
	VBROADCASTI128 32(DI), Y2
	BROADCAST(0x0f, X3, Y3)
	BROADCAST(0xe0-0x80, X4, Y4)
	BROADCAST(0xf0-0x80, X5, Y5)
	BROADCAST(0x80, X6, Y6)
	VPXOR          Y7, Y7, Y7 // the faults so far

step:
	CMPQ    CX, DX
	CMOVQGT DX, CX

	// The faults of each byte as the second of a pair.
	VMOVDQU -1(SI)(CX*1), Y8
	VMOVDQU (SI)(CX*1), Y10
	VPAND   Y3, Y8, Y9
	VPSRLW  $4, Y8, Y8
	VPSRLW  $4, Y10, Y10
	VPAND   Y3, Y8, Y8
	VPAND   Y3, Y10, Y10
	VPSHUFB Y8, Y0, Y8
	VPSHUFB Y9, Y1, Y9
	VPSHUFB Y10, Y2, Y10
	VPAND   Y9, Y8, Y8
	VPAND   Y10, Y8, Y8

	// The top bit marks a continuation after a continuation. It must be set just
	// where the byte two back is E0 or more, or the one three back is F0 or more.
	VMOVDQU  -2(SI)(CX*1), Y9
	VMOVDQU  -3(SI)(CX*1), Y10
	VPSUBUSB Y4, Y9, Y9
	VPSUBUSB Y5, Y10, Y10
	VPOR     Y10, Y9, Y9
	VPAND    Y6, Y9, Y9
	VPXOR    Y9, Y8, Y8
	VPOR     Y8, Y7, Y7

	CMPQ CX, DX
	LEAQ 32(CX), CX
	JNE  step

	VPTEST Y7, Y7
	SETEQ  ret+24(FP)
	VZEROUPPER
	RET
