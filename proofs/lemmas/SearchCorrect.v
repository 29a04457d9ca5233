(** The search is complete: it drops no beginning of a valid linear memory order. *)

From TSO Require Import Search Basics CheckerCorrect Linearise FinalStates OrdersCorrect.

Lemma in_list_order_snoc {A} (xs : list A) z x y :
  In (x, y) (list_order (xs ++ [z])) ↔ y = z ∧ In x xs ∨ In (x, y) (list_order xs).
Proof.
  induction xs as [|w xs IH]; simpl; [tauto|]. rewrite map_app, !in_app_iff, IH. simpl.
  rewrite pair_equal_spec. intuition congruence.
Qed.

Lemma in_list_order_rev (D : list event) x y : In (x, y) (list_order (rev D)) ↔ before D x y.
Proof.
  induction D as [|z D IH]; simpl; [now pose proof (before_nil x y)|].
  now rewrite in_list_order_snoc, before_cons, IH, <- in_rev.
Qed.

Lemma writes_into_true l ew : writes_into l ew = true ↔ is_write ew = true ∧ loc ew = l.
Proof. unfold writes_into. now rewrite andb_true_iff, eqb_true. Qed.

Section Complete.
  Variables (E : event_structure) (X : execution_witness) (D : list event).
  Hypotheses (WF : well_formed E) (valid : valid_execution E X)
             (linear : total (mo X) (mem_accesses E))
             (sorted : linearises (mo X) (filter is_mem (events E)) D).
  Notation initial := (initial_state X).
  Notation bare := (prepare E (sourceless initial [])).
  Let order := mo_partial_order E X valid.
  Let once := linear_once _ _ _ sorted.

  Lemma in_order e : In e D ↔ mem_accesses E e.
  Proof. rewrite (linear_all _ _ _ sorted). apply filter_In. Qed.

  Lemma mo_by_time x y : mo X x y ↔ In x D ∧ time D x < time D y.
  Proof.
    assert (∀ x y, mo X x y → In x D ∧ time D x < time D y) as rising.
    { intros a b edge. destruct (order_domain _ _ order _ _ edge).
      split; [now apply in_order | apply sorted; trivial; now apply filter_In]. }
    split; auto. intros [? ?]. assert (In y D) by (apply time_present; lia).
    destruct (linear x) with (y := y) as [->|[|?%rising]]; trivial; (now apply in_order) || lia.
  Qed.

  Lemma same_order x y : In (x, y) (list_order (rev D)) ↔ mo X x y.
  Proof. now rewrite in_list_order_rev, mo_by_time, before_time. Qed.

  Lemma source_or_none er : (∃ ew, rf X ew er) ∨ ¬ ∃ ew, rf X ew er.
  Proof. rewrite <- (decides_has_source E X er : _ ↔ _). destruct (has_source _ er); auto. Qed.

  Lemma same_sources_found ew er : rf (witness_for E initial D) ew er ↔ rf X ew er.
  Proof.
    set (Y := sourceless initial D).
    assert (is_source (prepare E Y) (ew, er) = true ↔ loc ew = loc er ∧
              if is_mem ew then maximal_elements (visible_writes E X er) (mo X) ew
              else maximal_elements (previous_writes E er (po_iico E)) (po_iico E) ew) as decided.
    { assert (∀ x y, decides (mob (prepare E Y) x y) (mo X x y)) as decides_order
        by (intros; apply (decides_iff _ (decides_mo E Y x y)), same_order).
      apply decides_and, decides_if; [apply decides_eq | apply decides_maximal ..];
        try apply enumerates_app; auto using enumerates_previous, decides_po. }
    unfold rf at 1, witness_for, rfmap. fold Y.
    rewrite filter_In, in_prod_iff, decided, !(enumerates_all_of E Y _ _). split.
    2: { intros edge. pose proof (check_rfmap_written E X valid _ _ edge).
         now destruct (reads_from_map_candidates E X valid _ _ edge) as (? & ? & ? & _). }
    intros ([write read] & same_loc & newest).
    destruct (source_or_none er) as [[s edge]|none].
    - destruct (reads_from_map_candidates E X valid _ _ edge) as (_ & write' & same_loc' & _).
      pose proof (check_rfmap_written E X valid _ _ edge) as newest'.
      assert (loc s = loc ew) as same by congruence. pose proof (is_mem_loc same) as same_kind.
      enough (ew = s) by congruence. rewrite same_kind in newest'.
      destruct (is_mem ew) eqn:mem, newest as [seen last], newest' as [seen' last'].
      + destruct (mo_linear_order E X valid ew (written_to_memory write mem)
                    s (written_to_memory write' same_kind)) as [|[]]; auto using eq_sym.
      + destruct (po_comparable WF write (proj1 write')) as [|[]]; auto using eq_sym.
        apply (same_register_same_proc WF write mem (proj1 write')). auto.
    - destruct (proj2 (check_rfmap_initial E X valid er read none) ew).
      destruct (is_mem ew); [|right]; apply newest.
  Qed.

  Lemma found_extends : extends (witness_for E initial D) X.
  Proof. split; [apply same_order | apply same_sources_found | trivial]. Qed.

  Lemma found_valid : valid_execution E (witness_for E initial D).
  Proof.
    apply (valid_extension E X _ valid found_extends); [|intros ? ? _; apply same_order].
    destruct order. split; unfold mo; simpl; setoid_rewrite same_order; assumption.
  Qed.

  (** The value after some older part of the order is that of its last write. *)
  Lemma value_after_last newer past l ew : D = newer ++ past →
    In ew past → writes_into (Some l) ew = true →
    (∀ other, In other past → writes_into (Some l) other = true → mo X ew other → ew = other) →
    value_after initial past l = value_of ew.
  Proof.
    intros split old write last. unfold value_after.
    destruct (find _ past) as [found|] eqn:finds; [|now rewrite (find_none _ _ finds) in write].
    pose proof (find_newest once split finds ew old write). apply find_some in finds as [].
    assert (In ew D) by (rewrite split; auto with datatypes). f_equal. symmetry.
    destruct (Nat.eq_dec (time D ew) (time D found)); [now apply (time_injective D)|].
    apply last; trivial. apply mo_by_time. split; trivial. lia.
  Qed.

  Lemma value_after_none past l :
    (∀ ew, In ew past → writes_into (Some l) ew ≠ true) → value_after initial past l = initial l.
  Proof.
    intros none. unfold value_after. destruct (find _ past) as [ew|] eqn:finds; trivial.
    apply find_some in finds as []. now destruct (none ew).
  Qed.

  Lemma order_as_claimed claims :
    final_state E X claims → memory_as_claimed initial claims D = true.
  Proof.
    intros final. apply forallb_forall. intros [[|a] v] cases%final; trivial. apply eqb_true.
    assert (∀ ew, In ew D ∧ writes_into (Some (Location_mem a)) ew = true ↔
                  writes_to E (Location_mem a) ew) as same.
    { intros ew. rewrite in_order, writes_into_true.
      unfold writes_to, mem_accesses, writes, those, is_mem.
      split; [tauto|]. now intros [[] ->]. }
    destruct cases as [(ew & [[]%same last] & <-)|[none <-]].
    - apply (value_after_last []); trivial. intros. apply last; trivial. now apply same.
    - apply value_after_none. intros ew ? ?. now apply (none ew), same.
  Qed.

  Lemma must_precede_in_mo x y : mem_accesses E x → mem_accesses E y →
    must_precede E bare (x, y) = true → mo X x y.
  Proof.
    intros access_x access_y [later%decides_po why]%andb_prop.
    destruct (read_or_write access_x) as [|write]; [now apply (mo_po_read_access E X valid)|].
    destruct (read_or_write access_y) as [read|]; [|now apply (mo_po_write_write E X valid)].
    rewrite !orb_true_iff, !existsb_exists in why.
    destruct why as [[[kind|kind]|(ef & ?%filter_In & [?%decides_po ?%decides_po]%andb_prop)]
                    |(es & ? & [?%decides_member|?%decides_member]%orb_prop)].
    - destruct (not_read_and_write kind (proj2 write)).
    - destruct (not_read_and_write (proj2 read) kind).
    - now apply (mo_po_mfence E X valid) with (ef := ef).
    - apply (mo_po_access_lock E X valid) with (es := es); auto.
    - apply (mo_po_access_lock E X valid) with (es := es); auto.
  Qed.

  Section Next.
    Variables (newer past : list event) (e : event).
    Hypothesis split : D = newer ++ e :: past.
    Notation rest := (remaining (filter is_mem (events E)) past).

    Lemma next_is_access : mem_accesses E e.
    Proof. apply in_order. rewrite split. apply in_elt. Qed.

    Lemma in_the_past x : In x past ↔ mo X x e.
    Proof. rewrite mo_by_time. exact (in_past x once split). Qed.

    Lemma in_the_rest x : In x rest ↔ mem_accesses E x ∧ ¬ mo X x e.
    Proof. now rewrite in_remaining, in_the_past, filter_In. Qed.

    Lemma next_can_read : is_read e = true → can_read initial bare past rest e = true.
    Proof.
      intros read. pose proof next_is_access as [listed mem]. unfold can_read.
      set (buffered := filter _ rest).
      assert (∀ ew, In ew buffered ↔ previous_writes E e (po_iico E) ew ∧ ¬ mo X ew e)
        as in_buffered.
      { intros ew. unfold buffered.
        rewrite filter_In, in_the_rest, andb_true_iff, writes_into_true,
          (decides_po _ _ _ _ : _ ↔ _).
        pose proof (@is_mem_loc ew e). unfold previous_writes, mem_accesses, writes, those.
        intuition congruence. }
      assert (∀ ew l, loc e = Some l → In ew past → writes_into (Some l) ew = true →
                      visible_writes E X e ew) as old_visible.
      { intros ew l at_l edge%in_the_past []%writes_into_true. left.
        destruct (order_domain _ _ order _ _ edge) as [[] _]. repeat split; congruence. }
      clearbody buffered. destruct (source_or_none e) as [[s edge]|none].
      - destruct (reads_from_map_candidates E X valid _ _ edge)
          as (_ & write & same_loc & same_value).
        pose proof (check_rfmap_written E X valid _ _ edge) as newest.
        rewrite (is_mem_loc same_loc), mem in newest. destruct newest as [seen last].
        destruct (in_dec eq_dec (s, e) (memory_order X)) as [old|new].
        + rewrite (no_members buffered).
          * unfold is_mem in mem. destruct (loc e) as [l|] eqn:at_l; [|easy]. apply eqb_true.
            rewrite (value_after_last (newer ++ [e]) past l s); eauto;
              [now rewrite <- app_assoc | now apply in_the_past
              | apply writes_into_true; now destruct write].
          * intros ew [own pending]%in_buffered. pose proof own as ([? _] & _ & ?%is_mem_loc).
            assert (mo X s ew) as ->%last; [|easy | now right].
            destruct (linear ew) with (y := e) as [->|[|later]]; try easy; [split; congruence|].
            exact (order_transitive _ _ order _ _ _ old later).
        + assert (In s buffered)
            as inside by (apply in_buffered; now destruct seen as [(_ & ? & _)|]).
          destruct buffered as [|b bs]; [easy|]. apply existsb_exists. exists s.
          now rewrite eqb_true.
      - destruct (check_rfmap_initial E X valid e (conj listed read) none)
          as [(l & at_l & ->) nothing].
        rewrite (no_members buffered), at_l
          by (intros ew []%in_buffered; apply (nothing ew); now right).
        apply eqb_true, eq_sym, value_after_none. intros ew ? ?. apply (nothing ew). eauto.
    Qed.

    Lemma next_does_not_interrupt : interrupts E past rest e = false.
    Proof.
      apply not_true_is_false.
      intros (es & atomic & [[outside begun]%andb_prop unfinished]%andb_prop)%existsb_exists.
      apply existsb_exists in begun as (x & old%in_the_past & in_x%decides_member).
      apply existsb_exists in unfinished as (y & [access new]%in_the_rest & in_y%decides_member).
      apply (decides_not _ _ (decides_member e es)) in outside.
      destruct (mo_atomicity E X valid es atomic e next_is_access outside) as [all|all]; [|auto].
      apply (order_asymmetric order old), all, (order_domain _ _ order _ _ old). trivial.
    Qed.
  End Next.

  Lemma search_succeeds claims : final_state E X claims → search E initial claims ≠ None.
  Proof.
    intros final failed. apply find_order_complete with (D := D) in failed.
    - unfold accept_order in failed.
      rewrite (no_members (remaining _ D)), (order_as_claimed _ final),
        (proj2 (check_correct _ _ _))
        in failed; [easy | | intros x [? absent]%in_remaining; now apply absent, sorted].
      auto using found_valid, (final_state_extends E X), found_extends.
    - apply admitted_iff. split; trivial. split; [intro; apply sorted|]. intros newer e past split.
      unfold may_come_next, all_of. simpl structure.
      rewrite (next_does_not_interrupt newer), !andb_true_iff by trivial.
      split; [split|]; trivial; [|now apply implies_true, (next_can_read newer)].
      apply forallb_forall. intros x [access new]%(in_the_rest newer past e split).
      apply negb_true_iff, not_true_is_false. intros [_ kept]%decides_holds%filter_In.
      apply new, must_precede_in_mo; trivial. exact (next_is_access _ _ _ split).
  Qed.
End Complete.

Lemma search_sound E initial claims X : search E initial claims = Some X →
  initial_state X = initial ∧ well_formed E ∧ valid_execution E X ∧ final_state E X claims.
Proof.
  intros (D & _ & accepted)%find_order_sound. unfold accept_order in accepted.
  destruct (_ && _); [|easy]. destruct (check E _ claims) eqn:checked; [|easy].
  injection accepted as <-. split; trivial. now apply check_correct.
Qed.

Lemma search_complete E X claims :
  well_formed E → valid_execution E X → final_state E X claims →
  search E (initial_state X) claims ≠ None.
Proof.
  intros WF valid final. destruct (linearisation E X valid) as (X' & extension & valid' & linear).
  destruct (topological_sort (mo X') (filter is_mem (events E))) as [D sorted].
  - intros x y. destruct (in_dec eq_dec (x, y) (memory_order X')); [now left | now right].
  - destruct (mo_partial_order E X' valid'). now apply (acyclic_within _ (mo X')).
  - rewrite <- (extends_initial_state _ _ extension).
    apply (search_succeeds E X' D); eauto using final_state_extends.
Qed.
