(** The theorems about write-back memory and about races are neither empty nor trivial. *)

From TSO Require Import Theorems Slides.
Open Scope N_scope.

Definition plain := with_types intel WB WB.

Lemma plain_is_write_back G : (every e in G, negb (kind e == Stream)) = true → write_back plain G.
Proof.
  rewrite forallb_forall. intros no_stream. split; [trivial | |].
  - intros e _. simpl. now destruct (target e <? 64).
  - intros e other%no_stream same. now rewrite same in other.
Qed.

Definition has_tso_path G :=
  ∃ P, starts_as plain (initial P) ∧ okEpath P (structure_of G) ∧ okMpath P.

Lemma tso_by_ex86 G : in_program_orderb G && (every e in G, negb (kind e == Stream)) = true →
  (has_tso_path G ↔ ∃ X, consistent plain G X).
Proof.
  intros [ordered%in_program_order_correct cacheable%plain_is_write_back]%andb_prop.
  destruct (ex86_is_tso_on_write_back plain G ordered cacheable) as (WF & to_tso & from_tso). split.
  - intros (P & starts & EP & runs). destruct (from_tso (path_to_X P)) as (X & ? & _); eauto.
    now apply theorem_3.
  - intros [X (Y & starts & valid & _)%to_tso].
    destruct (theorem_4 _ Y WF valid) as (P & ? & ? & [_ _ same]). exists P. simpl in same.
    now rewrite same.
Qed.

Theorem tso_has_SB_and_not_MP : has_tso_path (SB Store) ∧ ¬ has_tso_path (MP Store).
Proof. rewrite !tso_by_ex86 by reflexivity. split; apply slides_SB_and_MP. Qed.

Local Ltac each listed := repeat (destruct listed as [<-|listed]); [..| destruct listed].
Local Ltac comes_next :=
  split; [simpl; tauto | split; [simpl; intuition discriminate|]];
  let listed := fresh in intros ? listed [? ?]; each listed; simpl; auto; discriminate.

(** SB has a path, yet no sequentially consistent run. And it has a triangular race. *)
Theorem SB_is_not_sc : ∀ run, sc_run plain (SB Store) run → ¬ incl (SB Store) run.
Proof.
  assert (∀ run, sc_run plain (SB Store) run →
            (∀ a, (latest run a = None ∨ value_from plain a (latest run a) = 1)) ∧
            (In (load y 0 0 1) run → In (store x 1 0 0) run) ∧
            (In (load x 0 1 1) run → In (store y 1 1 0) run) ∧
            ¬ (In (load y 0 0 1) run ∧ In (load x 0 1 1) run)) as invariant.
  { induction run as [|e run IH]; [simpl; intuition|].
    intros ((values & ? & ? & ?)%IH & (listed & _ & earlier) & value).
    split; [intros a; simpl; destruct (writes_at a e) eqn:?; trivial; each listed; auto;
      discriminate|].
    assert (∀ a w, value_from plain a (latest run a) = 0 → In w run → writes_at a w = true → False)
      as unwritten.
    { intros a w zero ? ?. destruct (values a) as [none|]; [|congruence].
      now rewrite (find_none _ _ none w) in *. }
    pose proof (earlier (store x 1 0 0) (or_introl eq_refl)) as after_x.
    pose proof (earlier (store y 1 1 0) ltac:(simpl; auto)) as after_y.
    each listed; simpl.
    - intuition discriminate.
    - specialize (after_x ltac:(easy)).
      pose proof (λ inside, unwritten y (store y 1 1 0) (eq_sym (value eq_refl)) inside eq_refl).
      intuition discriminate.
    - intuition discriminate.
    - specialize (after_y ltac:(easy)).
      pose proof (λ inside, unwritten x (store x 1 0 0) (eq_sym (value eq_refl)) inside eq_refl).
      intuition discriminate. }
  intros run (_ & _ & _ & never)%invariant all. apply never. split; apply all; simpl; auto.
Qed.

Theorem SB_has_triangular_race : triangular_race plain (SB Store).
Proof.
  exists [], (store x 1 0 0), [], (load y 0 0 1), (store y 1 1 0). split; [|now repeat split].
  split; [split; [exact I | split; [comes_next | easy]]|]. do 2 (split; [comes_next|]). easy.
Qed.

(** MP, when it sees both stores, has a path and a data race, but no triangular race. *)
Definition MP_seen := together two_stores [load y 1; load x 1].

Theorem MP_is_only_racy :
  has_tso_path MP_seen ∧ data_race plain MP_seen ∧ ¬ triangular_race plain MP_seen.
Proof.
  split; [|split].
  - apply tso_by_ex86; trivial.
    apply (ex86_by_search plain MP_seen true intel_is_coherent); trivial.
  - exists [store x 1 0 0], (load y 1 1 0), (store y 1 0 1).
    split; [split; [exact I | split; [comes_next | easy]]|]. do 2 (split; [comes_next|]). easy.
  - intros (steps & own & past & r & w & (runs & [in_r _] & _ & is_load & _) & _ & same & writes &
      _).
    assert (In own MP_seen) as in_own by (induction steps; [apply runs | apply IHsteps, runs]).
    each in_r; try discriminate is_load; each in_own; discriminate.
Qed.

(** Threads that share only through LOCK'd instructions have a path, and no data race. *)
Definition locked_sharing :=
  together [store x 1; does Update y 0 1; load x 1] [does Update y 1 2].

Theorem locked_sharing_is_race_free :
  has_tso_path locked_sharing ∧ ¬ data_race plain locked_sharing.
Proof.
  split.
  - apply tso_by_ex86; trivial.
    apply (ex86_by_search plain locked_sharing true intel_is_coherent); trivial.
  - intros (run & r & w & _ & [in_r _] & [in_w _] & is_load & writes & other).
    each in_r; try discriminate is_load; each in_w; easy.
Qed.
