//go:build !purego

#include "textflag.h"

// EIGHT_LANES sets ZF if the eight lanes at offset off of the table in BX all
// pass. Y0 holds x, Y1 the length of the block in bits, and Y2 and Y3 the
// block. In order: laneTable.bit for each lane; the 32-bit word that holds
// that bit, from the half of the block that bit 8 names; the bit moved to the
// sign; and a test of the signs of the lanes that lie inside the block.
#define EIGHT_LANES(off) \
	VPMULLD   (off)(BX), Y0, Y4     \
	VPSRLD    $16, Y4, Y4           \
	VPMULHUW  (off+64)(BX), Y4, Y4  \
	VPADDD    (off+128)(BX), Y4, Y4 \
	VPSRLD    $5, Y4, Y5            \
	VPERMD    Y2, Y5, Y6            \
	VPERMD    Y3, Y5, Y7            \
	VPSLLD    $23, Y4, Y5           \
	VBLENDVPS Y5, Y7, Y6, Y6        \
	VPANDN    Y8, Y4, Y5            \
	VPSLLVD   Y5, Y6, Y6            \
	VPCMPGTD  Y4, Y1, Y4            \
	VPANDN    Y4, Y6, Y6            \
	VTESTPS   Y6, Y6

// func probeBlockAVX2(block *byte, t *laneTable, x, bits uint32) bool
TEXT ·probeBlockAVX2(SB), NOSPLIT, $0-25
	MOVQ         block+0(FP), AX
	MOVQ         t+8(FP), BX
	VBROADCASTSS x+16(FP), Y0
	VBROADCASTSS bits+20(FP), Y1
	VMOVDQU      (AX), Y2
	VMOVDQU      32(AX), Y3
	VPCMPEQD     Y8, Y8, Y8
	VPSRLD       $27, Y8, Y8       // 31 in every lane

	EIGHT_LANES(0)
	JNE absent
	EIGHT_LANES(32)
	SETEQ ret+24(FP)
	VZEROUPPER
	RET

absent:
	MOVB $0, ret+24(FP)
	VZEROUPPER
	RET
