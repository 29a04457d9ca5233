(** Ex86 and PEx86 give the verdicts of the POPL 2022 slides, on the machine and by the axioms. So
    the hypotheses of their theorems can be met, and both sides can hold and can fail. *)

From TSO Require Import Theorems.
Open Scope N_scope.

(** [x] and [x1] share a cache line. *)
Definition x := 0.
Definition x1 := 1.
Definition y := 64.

Definition with_types (table : ordering_table) (of_x of_y : memory_type) := {|
  ordering := table; type_of a := if a <? 64 then of_x else of_y;
  line_of a := a / 64; initial_value _ := 0
|}.

(** An operation, once it is given its thread and its index. *)
Definition instruction_at := N → N → op.
Definition does k a old new : instruction_at := λ p i, Build_op p i k a old new.
Definition load a v := does Load a v 0.
Definition write k a v := does k a 0 v.
Definition store := write Store.
Definition flush k a := does k a 0 0.
Definition fence b := does (Fence b) 0 0 0.

Fixpoint numbered (p i : N) (code : list instruction_at) :=
  match code with [] => [] | next :: rest => next p i :: numbered p (i + 1) rest end.

Definition alone := numbered 0 0.
Definition together code0 code1 := numbered 0 0 code0 ++ numbered 1 0 code1.

(** Both sides hold, or both fail. *)
Definition both (verdict : bool) (machine axioms : Prop) :=
  if verdict then machine ∧ axioms else ¬ machine ∧ ¬ axioms.

Definition found {A} (result : option A) := if result then true else false.

Definition ex86_allows sys G verdict :=
  both verdict (∃ X, has_run sys G X) (∃ X, consistent sys G X).

Lemma ex86_by_search sys G verdict : coherent_table (ordering sys) → in_program_orderb G = true →
  found (search_schedule sys G AtEnd []) = verdict → ex86_allows sys G verdict.
Proof.
  intros table ordered%in_program_order_correct <-.
  assert ((∃ X, consistent sys G X) ↔ search_schedule sys G AtEnd [] ≠ None) as decided.
  { rewrite <- search_schedule_correct by trivial. split; intros [X ?]; now exists X. }
  assert ((∃ X, has_run sys G X) ↔ ∃ X, consistent sys G X)
    by (split; intros [X ?]; exists X; now apply ex86_machine_iff_axioms).
  unfold ex86_allows. destruct (search_schedule sys G AtEnd []); simpl; intuition congruence.
Qed.

Definition SB k := together [write k x 1; load y 0] [write k y 1; load x 0].
Definition MP k := together [write k x 1; write k y 1] [load y 1; load x 0].

Definition SB_and_MP k type sb mp :=
  let sys := with_types intel type type in ex86_allows sys (SB k) sb ∧ ex86_allows sys (MP k) mp.

Local Ltac by_search :=
  apply ex86_by_search; [exact intel_is_coherent || exact amd_is_coherent | now vm_compute ..].

Theorem slides_SB_and_MP :
  SB_and_MP Store WB true false ∧ SB_and_MP Store WT true false ∧ SB_and_MP Store UC false false ∧
  SB_and_MP Store WC false true ∧ SB_and_MP Stream WB true true.
Proof. unfold SB_and_MP. repeat lazymatch goal with |- _ ∧ _ => split end; by_search. Qed.

(** Where the vendors differ: CLFLUSH after a non-temporal store, and a WC load after a load, unless
    an LFENCE lies between. *)
Definition MP_clflush :=
  together [write Stream x 1; flush Clflush x; store y 1] [load y 1; load x 0].
Definition MP_reader between :=
  together [store x 1; fence Mfence; store y 1] ([load y 1] ++ between ++ [load x 0]).

Theorem vendors_differ :
  ex86_allows (with_types intel WB WB) MP_clflush false ∧
  ex86_allows (with_types amd WB WB) MP_clflush true ∧
  ex86_allows (with_types intel WC WB) (MP_reader []) false ∧
  ex86_allows (with_types amd WC WB) (MP_reader []) true ∧
  ex86_allows (with_types amd WC WB) (MP_reader [fence Lfence]) false.
Proof. do 4 (apply conj; [by_search|]). by_search. Qed.

(** AMD's table lets a load be overtaken, so PEx86's theorem does not apply to it. *)
Theorem amd_is_not_persistent : ¬ persistent_table amd.
Proof. intros [_ in_order _]. discriminate (in_order Rwb Rwc (or_introl eq_refl)). Qed.

(** Whether a crash can leave [y] at 1 and [x] at [v], for each of these types of [x] and of [y]. *)
Definition crash_leaves (of_x of_y : list memory_type) code v verdict :=
  Forall (λ '(tx, ty), let sys := with_types intel tx ty in
          both verdict (∃ m, machine_leaves sys (alone code) m ∧ m x = v ∧ m y = 1)
                       (∃ m, axioms_leave sys (alone code) m ∧ m x = v ∧ m y = 1))
         (list_prod of_x of_y).

Lemma crash_by_search of_x of_y code v verdict :
  in_program_orderb (alone code) &&
  (every (tx, ty) in list_prod of_x of_y,
     let sys := with_types intel tx ty in
     Bool.eqb (found (search_schedule sys (alone code) AfterCrash [(x, v); (y, 1)])) verdict)
  = true →
  crash_leaves of_x of_y code v verdict.
Proof.
  intros [ordered%in_program_order_correct all]%andb_prop. rewrite forallb_forall in all.
  apply Forall_forall. intros [tx ty] <-%all%eqb_prop. set (sys := with_types intel tx ty).
  cbv zeta. set (G := alone code) in *.
  pose proof (intel_is_persistent : persistent_table (ordering sys)).
  assert ((∃ m, axioms_leave sys G m ∧ m x = v ∧ m y = 1) ↔
          search_schedule sys G AfterCrash [(x, v); (y, 1)] ≠ None) as decided.
  { rewrite <- search_schedule_correct by trivial.
    split; intros (m & ? & values); exists m; split; trivial.
    - now intros ? ? [[= <- <-]|[[= <- <-]|[]]].
    - split; apply values; simpl; auto. }
  assert ((∃ m, machine_leaves sys G m ∧ m x = v ∧ m y = 1) ↔
    ∃ m, axioms_leave sys G m ∧ m x = v ∧ m y = 1)
    by (split; intros (m & ? & ?); exists m; split; trivial; now apply pex86_machine_iff_axioms).
  destruct (search_schedule sys G AfterCrash _); simpl; intuition congruence.
Qed.

Local Ltac by_crash_search := repeat apply conj; apply crash_by_search; now vm_compute.

Definition two_stores := [store x 1; store y 1].

Theorem persistency_1 : crash_leaves [WB] [WB] two_stores 0 true.
Proof. by_crash_search. Qed.

Theorem persistency_2 : crash_leaves [WB] [WB] [store x 1; flush Clflush x1; store y 1] 0 false.
Proof. by_crash_search. Qed.

Theorem persistency_3 : crash_leaves [WB] [WB] [store x 1; flush Clflushopt x1; store y 1] 0 true.
Proof. by_crash_search. Qed.

Theorem persistency_4 :
  crash_leaves [WB] [WB] [store x 1; flush Clflushopt x1; does Update y 0 1] 0 false.
Proof. by_crash_search. Qed.

Theorem persistency_5 :
  crash_leaves [WB] [WB] [store x 1; flush Clflushopt x1; fence Sfence; store y 1] 0 false.
Proof. by_crash_search. Qed.

Theorem persistency_6 : crash_leaves [UC; WT] [WB; WT; UC; WC] two_stores 0 false.
Proof. by_crash_search. Qed.

Theorem persistency_7 : crash_leaves [WC] [WC; WB] two_stores 0 true.
Proof. by_crash_search. Qed.

Theorem persistency_8 : crash_leaves [WC] [UC; WT] two_stores 0 false.
Proof. by_crash_search. Qed.

(** Once [y] has persisted, [x] holds its second value. *)
Definition only_the_stream of_y between :=
  let code := [store x 1; write Stream x 2] ++ between ++ [store y 1] in
  let leaves := crash_leaves [WB; WT; WC] of_y code in
  leaves 0 false ∧ leaves 1 false ∧ leaves 2 true.

Theorem persistency_9 : only_the_stream [UC; WT] [].
Proof. by_crash_search. Qed.

Theorem persistency_10 : only_the_stream [WC; WB] [fence Sfence].
Proof. by_crash_search. Qed.
