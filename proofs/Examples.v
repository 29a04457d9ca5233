(** The definitions are neither empty nor trivial: they allow SB, n6 and a LOCK'd increment, and
    forbid the relaxed outcome of MP. *)

From TSO Require Import Theorems.
Open Scope N_scope.

Definition x := Location_mem 0.
Definition y := Location_mem 1.
Definition EAX p := Location_reg p 0.
Definition EBX p := Location_reg p 1.

Definition access d p i id l v :=
  {| eiid := id; iiid := {| proc := p; poi := i |}; action_of := Access d l v |}.

(** MOV [l]←v has one event. MOV r←[l] has a [load], which causes a [result]. *)
Definition store p i := access W p i 0.
Definition load p i := access R p i 0.
Definition result p i := access W p i 1.

Definition zeros : location → option value := λ _, Some 0.

Definition two_processors es causality atomic :=
  {| procs := [0; 1]; events := es; intra_causality := causality; atomicity := atomic |}.

Definition from_zeros order sources :=
  {| memory_order := list_order order; rfmap := sources; initial_state := zeros |}.

Definition allowed E outcome :=
  well_formed E ∧ ∃ X, initial_state X = zeros ∧ valid_execution E X ∧ final_state E X outcome.

Lemma allowed_by order sources E outcome :
  check E (from_zeros order sources) outcome = [] → allowed E outcome.
Proof.
  intros (WF & accepted)%check_correct. split; trivial. now exists (from_zeros order sources).
Qed.

(** Store buffering: both loads overtake the stores before them. *)
Definition SB := two_processors
  [store 0 0 x 1; load 0 1 y 0; result 0 1 (EAX 0) 0;
   store 1 0 y 1; load 1 1 x 0; result 1 1 (EBX 1) 0]
  [(load 0 1 y 0, result 0 1 (EAX 0) 0); (load 1 1 x 0, result 1 1 (EBX 1) 0)] [].

Theorem SB_allowed : allowed SB [(EAX 0, 0); (EBX 1, 0)].
Proof. now apply (allowed_by [load 0 1 y 0; load 1 1 x 0; store 0 0 x 1; store 1 0 y 1] []). Qed.

(** TPHOLs §2.2: processor 0 reads its own store from its buffer. *)
Definition n6 := two_processors
  [store 0 0 x 1; load 0 1 x 1; result 0 1 (EAX 0) 1; load 0 2 y 0; result 0 2 (EBX 0) 0;
   store 1 0 y 2; store 1 1 x 2]
  [(load 0 1 x 1, result 0 1 (EAX 0) 1); (load 0 2 y 0, result 0 2 (EBX 0) 0)] [].

Theorem n6_allowed : allowed n6 [(EAX 0, 1); (EBX 0, 0); (x, 1)].
Proof.
  now apply (allowed_by [load 0 1 x 1; load 0 2 y 0; store 1 0 y 2; store 1 1 x 2; store 0 0 x 1]
                        [(store 0 0 x 1, load 0 1 x 1)]).
Qed.

(** LOCK INC [x] on each processor. *)
Definition increment p v := [load p 0 x v; result p 0 x (v + 1)].
Definition increments := two_processors (increment 0 0 ++ increment 1 1)
  (list_order (increment 0 0) ++ list_order (increment 1 1)) [increment 0 0; increment 1 1].

Theorem increments_allowed : allowed increments [(x, 2)].
Proof. now apply (allowed_by (events increments) [(result 0 0 x 1, load 1 0 x 1)]). Qed.

(** So the hypotheses of Theorem 3 can be met, with and without locks. *)
Theorem allowed_have_paths : ∀ E, In E [SB; n6; increments] → ∃ P, okEpath P E ∧ okMpath P.
Proof.
  intros E listed. assert (∃ outcome, allowed E outcome) as (? & WF & X & _ & valid & _).
  { destruct listed as [<-|[<-|[<-|[]]]]; eauto using SB_allowed, n6_allowed, increments_allowed. }
  destruct (theorem_4 E X WF valid) as (P & ? & ? & _). eauto.
Qed.

(** Message passing, where the reader sees the flag and then the old data. *)
Definition data := store 0 0 x 1.
Definition flag := store 0 1 y 1.
Definition sees_flag := load 1 0 y 1.
Definition misses_data := load 1 1 x 0.

Definition MP := two_processors
  [data; flag; sees_flag; result 1 0 (EAX 1) 1; misses_data; result 1 1 (EBX 1) 0]
  [(sees_flag, result 1 0 (EAX 1) 1); (misses_data, result 1 1 (EBX 1) 0)] [].

Theorem MP_well_formed : well_formed MP.
Proof. now apply (check_well_formed_correct MP (from_zeros [] [])). Qed.

Local Ltac in_MP := try left; repeat split; simpl; auto 7.

Lemma MP_sources X ew er : valid_execution MP X → rf X ew er →
  er ≠ misses_data ∧ (er = sees_flag → ew = flag).
Proof.
  intros valid (_ & [listed write] & same_loc & same_value)%(reads_from_map_candidates MP X valid).
  split; intros ->; repeat destruct listed as [<-|listed]; easy.
Qed.

Theorem MP_forbidden : ∀ X, initial_state X = zeros → ¬ valid_execution MP X.
Proof.
  intros X from_zero valid.
  assert (¬ mo X flag sees_flag) as unseen.
  { intros seen. destruct (check_rfmap_initial MP X valid misses_data) as [_ nothing]; [in_MP | |].
    - now intros [ew []%(MP_sources X _ _ valid)].
    - apply (nothing data). left. split; [in_MP|]. split; trivial.
      pose proof (order_transitive _ _ (mo_partial_order MP X valid)) as transitive.
      apply (transitive _ flag); [apply (mo_po_write_write MP X valid); in_MP|].
      apply (transitive _ _ _ seen), (mo_po_read_access MP X valid); in_MP. }
  destruct (check_rfmap_initial MP X valid sees_flag) as [(l & _ & initial) _]; [in_MP | |].
  - intros [ew edge]. rewrite (proj2 (MP_sources X _ _ valid edge) eq_refl) in edge.
    destruct (check_rfmap_written MP X valid _ _ edge)
      as [[(_ & seen & _)|(_ & po & _)] _]; [easy|].
    destruct po as [[other _]|[other|[other|[]]]]; discriminate.
  - now rewrite from_zero in initial.
Qed.

Theorem MP_has_no_path : ∀ P, initial P = zeros → okEpath P MP → ¬ okMpath P.
Proof.
  intros P from_zero EP runs. apply (MP_forbidden (path_to_X P) from_zero).
  apply (theorem_3 MP P MP_well_formed EP runs).
Qed.

(** The search finds SB's relaxed outcome, and not one in which a store is lost. *)
Theorem SB_found : search SB zeros [(EAX 0, 0); (EBX 1, 0)] ≠ None.
Proof. now vm_compute. Qed.

Theorem SB_loses_no_store : ¬ allowed SB [(x, 0)].
Proof.
  intros (WF & X & from_zero & valid & final).
  destruct (search_complete SB X _ WF valid final) as (X' & found & _).
  rewrite from_zero in found. now vm_compute in found.
Qed.
